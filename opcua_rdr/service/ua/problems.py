"""What is wrong at present, logged when it begins and when it ends."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import structlog

_NAMED = 5  # tags in one sentence


class Problems:
    """Sentences by topic, so that a retry that fails as before adds nothing to the log."""

    def __init__(self) -> None:
        self._by_topic: dict[str, tuple[str, ...]] = {}

    def __iter__(self) -> Iterator[str]:
        return (sentence for sentences in self._by_topic.values() for sentence in sentences)

    def update(self, topic: str, sentences: Iterable[str]) -> None:
        before = self._by_topic.get(topic, ())
        self._by_topic[topic] = now = tuple(sentences)
        for sentence in now:
            if sentence not in before:
                structlog.get_logger().warning(sentence)
        if before and not now:
            structlog.get_logger().info(f"The problem with {topic} has ended.")

    def update_tags(self, topic: str, reasons: Iterable[tuple[str, str]]) -> None:
        """As `update`, from (tag, reason) pairs, with one sentence for all that share a reason."""
        by_reason = defaultdict(list)
        for tag, reason in reasons:
            by_reason[reason].append(tag)
        self.update(topic, (f"{name_some(tags)}: {why}" for why, tags in by_reason.items()))


def name_some(names: list[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
