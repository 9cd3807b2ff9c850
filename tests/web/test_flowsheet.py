"""The drawing that is made from a model."""

import itertools

import pytest
from playwright.async_api import expect

from rdr_simulator.cases import load_case
from tests.support.browser import opened, tag
from tests.support.pages import staged

pytestmark = pytest.mark.asyncio(loop_scope="session")

_BOXES = """tags => tags.map(tag => {
    const { left, top, right, bottom } = tag.querySelector("rect").getBoundingClientRect();
    return [tag.querySelector(".name").textContent, [left, top, right, bottom]];
})"""
_ENDS = """pipes => pipes.map(pipe => [0, pipe.getTotalLength()].map(length => {
    const { x, y } = pipe.getPointAtLength(length).matrixTransform(pipe.getScreenCTM());
    return [x, y, x, y];
}))"""


async def drawing(page):
    """Each tag's name and box, and the two ends of each pipe."""
    await expect(page.locator("g.tag").first).to_be_visible()
    boxes = await page.locator("g.tag").evaluate_all(_BOXES)
    return boxes, await page.locator(".pipe").evaluate_all(_ENDS)


def overlap(one, other, slack):
    return all(one[axis] < other[axis + 2] + slack for axis in (0, 1)) and all(
        other[axis] < one[axis + 2] + slack for axis in (0, 1)
    )


@pytest.mark.parametrize("case", ["smn", "hen", "biodiesel", "water", "column"])
async def test_every_sensor_is_in_view_and_none_hides_another(tab, case):
    model = load_case(case)
    async with staged(model) as (_, url), opened(tab, url) as page:
        boxes, _ = await drawing(page)
        names = await page.locator("#flowsheet .name").all_text_contents()
        overflow = await page.locator(".sheet-frame").evaluate(
            "it => it.scrollWidth - it.clientWidth + it.scrollHeight - it.clientHeight"
        )
    assert set(names) >= {*model.sensor_names, *(balance.name for balance in model.balances)}
    assert overflow == 0
    pairs = itertools.combinations(boxes, 2)
    assert [(a, b) for (a, one), (b, other) in pairs if overlap(one, other, -3)] == []


async def test_pipes_join_the_balances_that_the_model_joins(tab):
    model = load_case("smn")
    async with staged(model) as (_, url), opened(tab, url) as page:
        boxes, pipes = await drawing(page)
    drawn = [
        tuple(next(name for name, box in boxes if overlap(end, box, 3)) for end in ends)
        for ends in pipes
    ]

    def end_of(flow, side):
        balances = (each.name for each in model.balances if flow in getattr(each, side))
        return next(balances, model.variable_names[flow])

    expected = [(end_of(flow, "outflows"), end_of(flow, "inflows")) for flow in range(28)]
    assert sorted(drawn) == sorted(expected)


async def test_a_columns_thermometers_stand_on_their_stages(tab):
    async with staged(load_case("column")) as (_, url), opened(tab, url) as page:
        boxes, _ = await drawing(page)
    from_the_top = [name for name, _ in sorted(boxes, key=lambda each: each[1][1])]
    assert from_the_top == [*(f"{kind}{n}" for n in range(1, 11) for kind in "xT"), "M"]


async def test_an_overall_balance_stands_beside_the_drawing(tab, model_of):
    model = model_of("""
        sensors = { A = { sigma = 1 }, B = { sigma = 1 }, C = { sigma = 1 } }
        [balances]
        overall = { in = ["A"], out = ["C"] }
        first = { in = ["A"], out = ["B"] }
        second = { in = ["B"], out = ["C"] }
    """)
    async with staged(model) as (_, url), opened(tab, url) as page:
        boxes, _ = await drawing(page)
        await expect(tag(page, "overall")).to_be_visible()
    assert {name for name, _ in boxes} == {"A", "B", "C", "first", "second"}
