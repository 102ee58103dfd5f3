"""The address of an MLflow store, and the passwords in it, which no message may show."""

import os
import re
import socket
import ssl
import urllib.request
from dataclasses import dataclass, field
from http.client import HTTPException
from pathlib import Path
from typing import Self
from urllib.error import HTTPError
from urllib.parse import quote, unquote, urlsplit

from bpbench.errors import InputError

_DATABASE_PORTS = {"postgresql": 5432, "mysql": 3306, "mssql": 1433}
_UNAVAILABLE_STATUSES = {429, 502, 503, 504}
_PROBE_TIMEOUT_S = 5.0
_SECRET_VARIABLES = ("MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN")
_SECRET_KEY = re.compile("pass|pwd|secret|token|key|auth|cred|sig|odbc_connect|dsn", re.IGNORECASE)
_LOCAL = re.compile(r"sqlite:|file:|[/\\.~]|[A-Za-z]:[/\\]")
_HOST = r"(?:\[[0-9A-Fa-f:.]+\]|[\w.%-]*)(?::\d+)?"
# People paste passwords as they are, so one may hold any character. It ends where a valid address follows.
_URI = re.compile(
    r"(?P<scheme>[\w+.-]+)://(?:(?P<user>[^:/?]*)(?::(?P<password>.*?))?@)??"
    rf"(?P<place>{_HOST}(?:/[^@?]*)?)(?:\?(?P<query>[\w.-]+=.*))?",
    re.DOTALL,
)


@dataclass(frozen=True)
class Address:
    """MLflow is given `uri`, and people are shown `name`. `options` is the query without its secrets."""

    uri: str = field(repr=False)
    name: str
    options: str = ""
    secrets: tuple[str, ...] = field(default=(), repr=False)

    @classmethod
    def of_sqlite(cls, path: Path) -> Self:
        """The address of a database file, whatever its folder is called."""
        plain = path.as_posix()
        # Slashes are escaped too, or MLflow before 3.17 would make folders with the escaped names.
        escaped = quote(plain, safe="") if re.search("[%?]", plain) else plain
        return cls(f"sqlite:///{escaped}", f"sqlite:///{plain}")

    @classmethod
    def parse(cls, text: str) -> Self:
        """The address in MLFLOW_TRACKING_URI. One that could mean two places is refused."""
        if _LOCAL.match(text):
            path, _, query = text.partition("?")
            if text.startswith("sqlite:") and "/" in query.partition("=")[0]:
                raise _refusal("has a ? in its path. Write it as %3F")
            return cls(text, path, secrets=tuple(_split_query(query)[1]))
        match = _URI.fullmatch(text)
        if match is None:
            if re.search(r"\?|:.*@|//[^/]*:\D", re.sub(r"^[\w+.-]+:(?=//)", "", text), re.DOTALL):
                raise _refusal("is not an address such as http://user:password@host:5000")
            return cls(text, text)  # such as "databricks", or a relative path
        scheme, user, password, place, query = match.groups("")
        http = scheme.lower() in ("http", "https")
        at_in_path = http and re.match(rf"\w+://(?:[^/?]*@)?{_HOST}/.*@", text, re.DOTALL)
        if at_in_path or re.search("@[^&]*[:/]", query):
            raise _refusal("can be read in two ways. In a password or a path, write @ as %40 and / as %2F")
        if http and query:
            raise _refusal("has a query, which an MLflow server does not take. Remove it")
        options, secrets = _split_query(query)
        login = ":".join(
            quote(part, safe="%") for part in match.group("user", "password") if part is not None
        )
        uri = f"{scheme}://{login + '@' if login else ''}{place}{'?' + query if query else ''}"
        token = user if http and not password else ""  # some servers take one in place of a login
        return cls(uri, f"{scheme}://{place}", options, (password, token, *secrets))

    @property
    def scheme(self) -> str:
        """The kind of store, without the name of a database's driver."""
        return re.split("[+:]", self.uri)[0].lower()

    @property
    def is_server(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def is_database(self) -> bool:
        return self.scheme in ("sqlite", *_DATABASE_PORTS)

    def redact(self, text: str) -> str:
        """The text without this address's secrets, however a library has escaped them."""
        secrets = [*self.secrets, *(os.environ.get(name, "").strip() for name in _SECRET_VARIABLES)]
        spellings = {spelling for secret in secrets for spelling in (secret, unquote(secret)) if spelling}
        for spelling in sorted(spellings, key=len, reverse=True):
            text = re.sub("".join(map(_any_escape, spelling)), "***", text)
        return text

    def is_down(self) -> bool:
        """Whether this is a server or a database host that does not answer now."""
        if self.is_server:
            return _server_is_down(self.name)
        if self.scheme not in _DATABASE_PORTS:
            return False
        try:
            parts = urlsplit(self.name)
            if parts.hostname:
                port = parts.port or _DATABASE_PORTS[self.scheme]
                socket.create_connection((parts.hostname, port), _PROBE_TIMEOUT_S).close()
        except OSError:
            return True
        except ValueError:  # not an address at all
            return False
        return False


def _refusal(problem: str) -> InputError:
    return InputError(
        f"MLFLOW_TRACKING_URI {problem}. A server's login can also go in MLFLOW_TRACKING_USERNAME and "
        "MLFLOW_TRACKING_PASSWORD."
    )


def _split_query(query: str) -> tuple[str, list[str]]:
    """A query's harmless options, and its secret values."""
    options, secrets = [], []
    for pair in re.split(r"&(?=[\w.-]+=)", query):
        key, _, value = pair.partition("=")
        if _SECRET_KEY.search(key):
            inner = re.findall("(?i)(?:pwd|password)=([^; ]+)", unquote(value))  # in a connection string
            secrets += [value, *value.split("&"), *inner]
        else:
            options.append(pair)
    return "&".join(options), secrets


def _any_escape(character: str) -> str:
    """A pattern for one character: as it is, after a backslash, or percent-encoded once or more."""
    encoded = "".join(f"%(?:25)*{byte:02X}" for byte in os.fsencode(character))
    plain = "[ +]" if character in " +" else re.escape(character)
    return rf"(?:(?i:{encoded})|\\?{plain})"


def _server_is_down(url: str) -> bool:
    try:
        urllib.request.urlopen(f"{url.rstrip('/')}/health", timeout=_PROBE_TIMEOUT_S).close()
    except HTTPError as error:
        error.close()
        return error.code in _UNAVAILABLE_STATUSES
    except OSError as error:
        return not isinstance(getattr(error, "reason", error), ssl.SSLError)
    except (HTTPException, ValueError):  # something answers, but not in HTTP; or it is no address
        return False
    return False
