"""The publishing side and the URL, on real Redis servers."""

import ssl

import pytest
import redis
from structlog.testing import capture_logs

from service.workers import broker as broker_module
from service.workers.broker import QUEUE, Broker
from service.workers.redis_url import RedisUrlError, parse_redis_url
from tests.support.processes import Deployment
from tests.support.servers import Redis

PASSWORD, ESCAPED = "p@ss/w;rd?", "p%40ss%2Fw%3Brd%3F"


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    return tmp_path_factory.mktemp("tls")


@pytest.fixture(scope="module")
def server(certificates):
    with Redis(PASSWORD, tls=certificates) as server:
        yield server


@pytest.fixture
def broker_at(server, certificates):
    with server.client() as client:
        client.flushall()
    return lambda url: Broker(
        url.format(
            plain=f"redis://:{ESCAPED}@127.0.0.1:{server.port}",
            tls=f"rediss://:{ESCAPED}@127.0.0.1:{server.tls_port}",
            other_name=f"rediss://:{ESCAPED}@localhost:{server.tls_port}",
            ca=f"ssl_ca_certs={certificates}/ca.crt",
        )
    )


def waiting(server, db=0):
    with redis.Redis("127.0.0.1", server.port, db, PASSWORD) as client:
        return client.llen(QUEUE)


@pytest.mark.parametrize(
    ("url", "db"),
    [
        ("{plain}", 0),
        ("{plain}/2", 2),
        ("{plain}?db=3", 3),
        ("{plain}/3?db=3&socket_timeout=2.5&socket_connect_timeout=2&socket_keepalive=true", 3),
        ("{plain}?health_check_interval=10&retry_on_timeout=False&client_name=desk", 0),
        ("{tls}/1?{ca}", 1),
        ("{tls}?{ca}&ssl_cert_reqs=CERT_REQUIRED", 0),
        ("{tls}?{ca}&ssl_cert_reqs=required", 0),
        ("{tls}?ssl_cert_reqs=CERT_NONE", 0),
        ("{tls}?ssl_cert_reqs=none", 0),
        ("{other_name}?{ca}&ssl_check_hostname=false", 0),
    ],
)
def test_publishing_and_counting_reach_the_same_list(server, broker_at, url, db):
    broker = broker_at(url)
    assert broker.wake_worker()
    broker.wake_workers_for(3)
    assert waiting(server, db) == 3


@pytest.mark.parametrize("url", ["{tls}", "{other_name}?{ca}"])
def test_an_unverified_server_is_refused_by_both_and_each_logs_why(server, broker_at, url):
    broker = broker_at(url)
    with capture_logs() as logs:
        assert not broker.answers()
        assert not broker.wake_worker()
    assert [entry["event"] for entry in logs] == ["broker_unavailable"] * 2
    assert all("CERTIFICATE_VERIFY_FAILED" in entry["error"] for entry in logs)
    assert waiting(server) == 0


@pytest.mark.parametrize("name", ["BROKER_URL", "BROKER_WRITE_URL", "RESULT_BACKEND"])
def test_celerys_variables_change_nothing(server, broker_at, monkeypatch, name):
    monkeypatch.setenv(f"CELERY_{name}", server.url.removesuffix("0") + "5")
    assert broker_at("{plain}").wake_worker()
    assert (waiting(server), waiting(server, 5)) == (1, 0)


def test_a_replica_is_left_so_that_the_address_can_lead_elsewhere(server, broker_at, monkeypatch):
    monkeypatch.setattr(broker_module, "_QUIET_AFTER_FAILURE_SECONDS", 0)
    broker = broker_at("{plain}?client_name=failover")
    broker.wake_workers_for(1)
    with server.as_replica(), server.client() as client:
        assert not broker.answers()
        assert not broker.wake_worker()
        assert "failover" not in [each["name"] for each in client.client_list()]
    broker.wake_workers_for(2)
    assert waiting(server) == 2


def test_a_url_with_every_part():
    assert parse_redis_url("rediss://desk:a%2Fb@[::1]:7000/4/") == {
        "host": "::1",
        "port": 7000,
        "username": "desk",
        "password": "a/b",
        "db": 4,
        "ssl_cert_reqs": ssl.CERT_REQUIRED,
        "ssl_check_hostname": True,
    }


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("", "must be a Redis address"),
        ("amqp://:secret@cache", "must be a Redis address"),
        ("redis://:secret/x@cache", "%2F"),
        ("redis://:1/secret@cache", "%2F"),
        ("redis://:1?secret@cache", "%3F"),
        ("redis://:1#secret@cache", "%23"),
        ("redis://:secret@cache/one", "db as a whole number"),
        ("redis://cache/1?db=2", "two values for db"),
        ("redis://cache?sockettimeout=1", "unknown option 'sockettimeout'"),
        ("redis://cache?socket_timeout=nan", "positive number"),
        ("redis://cache?socket_keepalive=", "true or false"),
        ("redis://cache?ssl_cert_reqs=required", "must start with rediss://"),
        ("rediss://cache?ssl_cert_reqs=maybe", "required, optional or none"),
        ("rediss://cache?ssl_ca_certs=missing.crt", "ssl_ca_certs that cannot be read"),
        ("rediss://cache?ssl_certfile=missing.crt", "ssl_keyfile that cannot be read"),
    ],
)
def test_a_bad_url_is_refused_with_its_cause_and_without_its_password(url, cause):
    with pytest.raises(RedisUrlError, match=cause) as refusal:
        parse_redis_url(url)
    assert "secret" not in str(refusal.value)


@pytest.mark.slow
@pytest.mark.parametrize("role", ["api", "worker", "scheduler"])
def test_every_role_refuses_an_unknown_option_at_start(server, tmp_path, role):
    urls = {"database_url": f"sqlite:///{tmp_path}/db", "broker_url": f"{server.url}?ssl=true"}
    ended = Deployment(tmp_path, **urls).run(role)
    assert ended.returncode == 1
    assert "VOLCAST_BROKER_URL has the unknown option 'ssl'" in ended.stderr
