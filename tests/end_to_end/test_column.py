"""The batch column, from `simulate` through `run` to an OPC UA client."""

import re
import time

import pytest
from asyncua import ua
from asyncua.sync import Client

from tests.support.processes import Process, wait_for
from tests.support.tools import free_port

SCENARIO = 'bias = [{ sensor = "T8", size = 15 }]'


def read(client, namespace, name):
    node = client.get_node(ua.NodeId(name, client.get_namespace_index(namespace)))
    return node.read_data_value(raise_on_bad_status=False)


def test_the_service_follows_the_column_names_a_fault_and_keeps_both_through_a_restart(site):
    def result(name):
        return read(results, "urn:opcua-rdr:column", name)

    def error_in_reboiler():
        estimate = wait_for(lambda: (x := result("x10.Reconciled")).StatusCode.is_good() and x)
        return abs(estimate.Value.Value - read(plant, "urn:rdr-simulator", "x10.TRUE").Value.Value)

    def assert_follows_the_reboiler():
        # A new batch may begin between the two reads, but not twice.
        first = error_in_reboiler()
        time.sleep(1)
        assert min(first, error_in_reboiler()) < 0.015

    scenario, url = site.folder / "scenario.toml", f"opc.tcp://127.0.0.1:{free_port()}"
    scenario.write_text(SCENARIO)
    options = "--speed", 2, "--scenario", scenario, "--write-model", site.model
    log = site.folder / "simulator.log"
    with Process(log, "simulate", "column", "--url", site.plant_url, *options) as simulator:
        simulator.wait_to_print("Serving column")
        # The port after the simulator's may be another test's.
        text = site.model.read_text("utf-8")
        site.model.write_text(re.sub(r'(server]\nurl = ")[^"]+', rf"\g<1>{url}", text), "utf-8")
        with Client(site.plant_url, timeout=60) as plant:
            with site.service() as service:
                service.wait_to_print('"kind": "bias"')
                with Client(url, timeout=60) as results:
                    wait_for(lambda: result("T8.Status").Value.Value == "bias")
                    assert result("T8.Bias").Value.Value == pytest.approx(3, abs=0.7)
                    assert result("T8.Reconciled").StatusCode.is_uncertain()
                    assert_follows_the_reboiler()
                assert service.end() == 0

            with site.service() as service:
                service.wait_to_print("Started.")
                with Client(url, timeout=60) as results:
                    assert_follows_the_reboiler()
                    assert result("T8.Status").Value.Value == "bias"
                assert service.end() == 0
    kinds = {entry.get("kind") for entry in service.entries}
    assert not kinds & {"suspect", "bias", "imbalance"}
