"""Passwords in MLFLOW_TRACKING_URI. No test here connects to anything but a port of its own."""

import hashlib
import logging
import socket
import traceback
from urllib.parse import quote, quote_plus

import pytest
import requests
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url

import toys
from bpbench import InputError
from bpbench.store import Store, Tracker
from bpbench.store.address import Address
from bpbench.store.errors import StoreDown, StoreError

HOST = "127.0.0.1:5000"


@pytest.mark.parametrize(
    ("uri", "name"),
    [
        (f"http://me:s3/cr3t@{HOST}", f"http://{HOST}"),
        (f"https://me@lab.org:s3@cr3t@{HOST}/mlflow", f"https://{HOST}/mlflow"),
        (f"https://s3cr3t@{HOST}", f"https://{HOST}"),
        ("http://me:s3#cr3t@[::1]:5000", "http://[::1]:5000"),
        (f"postgresql://me:123/s3cr3t@{HOST}/db", f"postgresql://{HOST}/db"),
        (f"postgresql+psycopg://{HOST}/db?user=me@lab&password=s3@cr3t", f"postgresql+psycopg://{HOST}/db"),
        ("postgresql:///db?host=/run&sslpassword=s3&cr3t", "postgresql:///db"),
        ("mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Ds3cr3t", "mssql+pyodbc:///"),
        ("sqlite:///runs.db?key=s3cr3t", "sqlite:///runs.db"),
    ],
)
def test_no_form_of_password_is_in_a_name_or_survives_redaction(uri, name):
    address = Address.parse(uri)
    assert address.name == name
    for text in (uri, address.uri, repr(uri), quote(uri), quote_plus(address.uri), repr(address)):
        assert "s3" not in address.redact(text) and "cr3t" not in address.redact(text)


@pytest.mark.parametrize(
    "uri",
    ["databricks", "sqlite:///C:/me@lab/runs.db", "/data/a:b@c", "https://127.0.0.1/user/me@lab/mlflow"],
)
def test_an_address_without_a_password_is_left_as_it_is(uri):
    assert Address.parse(uri) == Address(uri, uri)


@pytest.mark.parametrize(
    "uri",
    [
        f"http://me:123/s3cr3t@{HOST}",
        f"http://me:a@b/s3cr3t@{HOST}",
        f"http://{HOST}?password=s3cr3t",
        f"me:s3cr3t@{HOST}",
        f"postgresql:/me:s3cr3t@{HOST}",
        f"postgresql://me:1?a=s3cr3t@{HOST}/db",
        "postgresql://me:s3cr3t",
        "sqlite:////data/which model?/runs.db",
    ],
)
def test_an_address_that_could_lead_elsewhere_is_refused_without_being_shown(uri):
    with pytest.raises(InputError, match="MLFLOW_TRACKING_URI") as caught:
        Address.parse(uri)
    assert "s3cr3t" not in str(caught.value)


@given(st.text("ab1 /@:?#&=+\\'é", min_size=1, max_size=8))
def test_any_password_reaches_its_own_host_unchanged_or_is_refused(password):
    def by_requests(uri):
        return requests.utils.get_auth_from_url(requests.Request("GET", uri).prepare().url)[1]

    for scheme, read in [("http", by_requests), ("mysql", lambda uri: make_url(uri).password)]:
        try:
            address = Address.parse(f"{scheme}://me:x{password}@{HOST}/db")
        except InputError:
            assert "@" in password
        else:
            assert (address.name, read(address.uri)) == (f"{scheme}://{HOST}/db", f"x{password}")


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield held.getsockname()[1]


def test_neither_a_traceback_nor_the_debug_log_shows_a_password(closed_port, monkeypatch, caplog):
    password = "s3/cr@3t"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:{password}@127.0.0.1:{closed_port}")
    caplog.set_level(logging.DEBUG, "bpbench")
    with pytest.raises(StoreDown) as caught:
        Store().runs()
    shown = caplog.text + "".join(traceback.format_exception(caught.value))
    assert "me:***@" in shown and password not in shown and quote(password, safe="") not in shown


def test_a_missing_driver_is_no_outage(closed_port, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"postgresql+absent://me:x@127.0.0.1:{closed_port}/db")
    with pytest.raises(StoreError, match="no driver") as caught:
        Store().runs()
    assert not isinstance(caught.value, StoreDown) and Store().address.is_down()


def test_the_outbox_that_the_first_release_named_is_still_sent(install, home, tmp_path, monkeypatch):
    install(toys.dataset(toys.people()))
    uri = f"sqlite:///{tmp_path}/runs.db?timeout=5"
    made = toys.run()["results"][0]
    outbox = home / "outbox" / hashlib.sha256(uri.encode()).hexdigest()[:16]
    outbox.mkdir()
    (home / "artifacts" / made["run_id"] / "artifacts").rename(outbox / f"{made['task']}-{'0' * 32}")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert [run.method for run in Tracker().store.runs()] == [made["method"]]
