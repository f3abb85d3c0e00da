"""Label sets as the exporters' and the Prometheus operator's configurations give them."""

import pytest

from shiftwatch._incidents.watched import labels_of
from shiftwatch._wording.series import parse_series, place_name, series_text
from shiftwatch._workloads.identity import group_of, replica_of, template_of, workload_of
from shiftwatch._workloads.places import place_labels

NODE_EXPORTER = 'job="node-exporter",namespace="monitoring",pod="node-exporter-x7k2p"'
STATE = 'job="kube-state-metrics",instance="10.0.0.9:8080"'
OPERATOR = f'{STATE},service="kube-state-metrics",container="kube-state-metrics"'
STATE_POD = 'pod="kube-state-metrics-6f8c9d7b4-w2lqx"'
KUBELET = 'job="kubelet",service="kubelet",instance="10.0.0.1:10250",node="worker-1"'
POD = "checkout-7d9f8b6c5-x7k2p"
CHECKOUT = {"workload": "checkout", "namespace": "shop"}


@pytest.mark.parametrize(
    ("series", "group"),
    [
        (f'node_load1{{{NODE_EXPORTER},instance="worker-1"}}', {"instance": "worker-1"}),
        (f'up{{{NODE_EXPORTER},instance="worker-1"}}', {"instance": "worker-1"}),
        (f'node_load1{{{NODE_EXPORTER},instance="10.0.0.1:9100",node="w1"}}', {"node": "w1"}),
        ('node_memory_numa_MemFree{instance="db:9100",node="0"}', {"instance": "db:9100"}),
        (
            f'kube_deployment_x{{{OPERATOR},{STATE_POD},namespace="shop",deployment="checkout"}}',
            CHECKOUT,
        ),
        (f'kube_deployment_x{{{STATE},namespace="shop",deployment="checkout"}}', CHECKOUT),
        (f'kube_statefulset_x{{{STATE},namespace="shop",statefulset="checkout"}}', CHECKOUT),
        (
            f'kube_replicaset_x{{{STATE},namespace="shop",replicaset="checkout-7d9f8b6c5"}}',
            CHECKOUT,
        ),
        (f'kube_job_x{{{STATE},namespace="shop",job_name="checkout-29012345"}}', CHECKOUT),
        (f'kube_node_x{{{OPERATOR},{STATE_POD},namespace="monitoring",node="w1"}}', {"node": "w1"}),
        (
            f'kube_pod_x{{{OPERATOR},{STATE_POD},namespace="monitoring",'
            f'exported_namespace="shop",exported_pod="{POD}"}}',
            CHECKOUT,
        ),
        (f'container_cpu_usage_seconds_total{{{KUBELET},namespace="shop",pod="{POD}"}}', CHECKOUT),
        (f'machine_cpu_cores{{{KUBELET},namespace="kube-system"}}', {"node": "worker-1"}),
        ('rss{namespace="shop",pod="checkout-0"}', CHECKOUT),
        ('rss{namespace="shop",pod="checkout-x7k2p"}', CHECKOUT),
        ('rss{namespace="shop",pod="checkout-29012345-x7k2p"}', CHECKOUT),
        ('rss{namespace="shop",pod="checkout-blue-a",app="checkout"}', CHECKOUT),
        (
            'k8s.deployment.available{k8s.deployment.name="checkout",k8s.namespace.name="shop"}',
            CHECKOUT,
        ),
        (
            f'k8s.pod.cpu.usage{{k8s.pod.name="{POD}",k8s.namespace.name="shop",k8s.node.name="w"}}',
            CHECKOUT,
        ),
        ('k8s.node.cpu.usage{k8s.node.name="w1"}', {"k8s.node.name": "w1"}),
        (
            'node_load1{service.name="node",service.instance.id="web-3:9100"}',
            {"service.instance.id": "web-3:9100"},
        ),
        (
            'rpc{service.name="cart",service.instance.id="8b1e",deployment.environment="staging"}',
            {"workload": "cart", "environment": "staging"},
        ),
        ('system.cpu.time{service.name="collector",host.name="a"}', {"host.name": "a"}),
        ('http_requests_total{job="api",instance="a:80"}', {"workload": "api"}),
        ('pg_locks{job="postgres",instance="a:9187"}', {"instance": "a:9187"}),
        ('probe_success{job="blackbox",instance="https://a",pod="b-0"}', {"instance": "https://a"}),
        ('load{host="a",env="staging"}', {"host": "a", "env": "staging"}),
        ('load{env="staging"}', {"env": "staging"}),
        ("load", {}),
    ],
)
def test_a_series_is_grouped_by_the_lasting_thing_that_it_describes(series, group):
    assert group_of(labels_of(series)) == group


def test_a_node_is_named_and_not_its_exporter():
    labels = labels_of(f'node_load1{{{NODE_EXPORTER},instance="worker-1"}}')
    assert (place_name(place_labels(labels)), workload_of(labels).name) == ("worker-1",) * 2


@pytest.mark.parametrize(
    ("labels", "replica", "template"),
    [
        ({"pod": POD, "instance": "a:80"}, POD, "7d9f8b6c5"),
        ({"pod": "db-0", "controller_revision_hash": "db-5c4"}, "db-0", "db-5c4"),
        ({"pod": "backup-29012345-x7k2p"}, "backup-29012345-x7k2p", ""),
        ({"host.name": "a", "process.slot": "2"}, "a/2", ""),
        ({"job": "api", "version": "1.2"}, "1.2", ""),
    ],
)
def test_a_replica_and_its_template(labels, replica, template):
    assert (replica_of(labels), template_of(labels)) == (replica, template)


def test_any_value_survives_being_written_and_read():
    labels = {"path": 'a"b\\c,d="e"}'}
    assert parse_series(series_text("x", labels)) == ("x", labels)
