"""One broker of two goes away."""

import pytest

from service.errors import Unavailable
from service.kafka.cluster import Cluster, Partition
from service.settings import load
from tests.conftest import require
from tests.servers.kafka import ApacheKafka, jars_usable
from tests.servers.stack import Stack
from tests.waiting import eventually

COUNT = {"type": "Count"}
QUICK = {"broker.session.timeout.ms": 6000, "broker.heartbeat.interval.ms": 500}


def test_a_partition_without_a_leader_holds_up_nothing_else(tmp_path, valkey):
    require(jars_usable(), "Java and Maven, to stop and start Apache Kafka")
    with ApacheKafka(tmp_path / "1", QUICK) as first, Stack(tmp_path, first.servers, valkey.url) as stack:
        healthy = stack.topic()
        steady = stack.define(healthy, COUNT)
        stack.produce(healthy, [{}])
        assert stack.get(steady)["data"] == 1  # and the group's coordinator is on the first broker

        with ApacheKafka(tmp_path / "2", QUICK, joining=first) as second:
            eventually(lambda: len(stack.admin.list_topics(timeout=10).brokers) == 2)
            split = stack.topic(2, brokers=[1, 2])
            stack.produce(split, [{}] * 10)
            old = stack.define(split, COUNT)
            assert stack.get(old)["data"] == 10
            cluster, orphan = Cluster(load(kafka=first.servers)), Partition(split, 1)
            assert cluster.ends([orphan]) == {orphan: 5}

            second.kill()
            with pytest.raises(Unavailable):  # while the cluster still takes it for the leader
                cluster.ends([orphan])
            assert stack.http.get(f"/v1/histograms/{old}/snapshot?wait=1s").status_code == 504
            assert stack.http.post(f"/v1/histograms/{old}/reset").status_code == 503

            stack.workers[0].stop()
            stack.add_worker()
            new = stack.define(split, COUNT)
            stack.produce(healthy, [{}])
            assert stack.get(steady)["data"] == 2
            eventually(lambda: stack.get(new, wait=None)["data"] == 5)
            assert eventually(lambda: f"{split}[1]" in stack.await_state(new, "stalled")["reason"])

            second.start()
            assert [stack.get(name)["data"] for name in (old, new)] == [10, 10]
        assert "cut back" not in stack.logs
