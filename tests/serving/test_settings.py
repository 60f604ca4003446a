import pytest
from pydantic import ValidationError

from symcell.serving.settings import Settings
from symcell.v1.errors import InvalidInput


def test_keywords_override_the_environment_which_overrides_defaults(monkeypatch):
    monkeypatch.setenv("SYMCELL_MAX_TILES", "9")
    monkeypatch.setenv("SYMCELL_PORT", "1234")
    monkeypatch.setenv("SYMCELL_METRICS_PORT", "")
    settings = Settings(port=4321)
    assert (settings.max_tiles, settings.port, settings.metrics_port) == (9, 4321, None)
    assert settings.host == "127.0.0.1"
    with pytest.raises(ValidationError, match="frozen"):
        settings.port = 1


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("SYMCELL_MAX_TILE", "9", "SYMCELL_MAX_TILE: is not a setting; did you mean 'max_tiles'"),
        ("SYMCELL_PORT", "70000", "SYMCELL_PORT: .*65535"),
        ("SYMCELL_WORKERS", "many", "SYMCELL_WORKERS: .*integer"),
        ("SYMCELL_LEASE_SECONDS", "nan", "SYMCELL_LEASE_SECONDS"),
        ("SYMCELL_DEVICE", "tpu", "SYMCELL_DEVICE: .*'gpu'"),
        ("SYMCELL_TLS_CA", "no-such.pem", "SYMCELL_TLS_CA: .*file"),
        ("SYMCELL_TLS_CERT", __file__, "SYMCELL_TLS_KEY: must be set with"),
        ("SYMCELL_TLS_CLIENT_CA", __file__, "SYMCELL_TLS_CLIENT_CA: needs"),
        ("SYMCELL_TOKEN", " \n", "SYMCELL_TOKEN: .*blank"),
    ],
)
def test_a_bad_variable_is_named(monkeypatch, name, value, message):
    monkeypatch.setenv(name, value)
    with pytest.raises(InvalidInput, match=message):
        Settings()


def test_secrets_are_never_shown():
    settings = Settings(token="sesame\n", database="postgresql://me:sesame@db/runs")
    assert settings.token.get_secret_value() == "sesame"
    assert "sesame" not in repr(settings)
    with pytest.raises(InvalidInput) as caught:
        Settings(token="sesame é")
    assert "sesame" not in str(caught.value)


def test_local_settings_keep_the_limits_and_drop_the_network(monkeypatch):
    for key, value in {"MAX_TILES": "9", "TOKEN": "t", "HOST": "::", "METRICS_PORT": "9"}.items():
        monkeypatch.setenv(f"SYMCELL_{key}", value)
    settings = Settings.local()
    assert (settings.max_tiles, settings.host) == (9, "127.0.0.1")
    assert settings.token is None and settings.metrics_port is None
