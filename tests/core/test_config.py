import pytest

from graphcpm import Detector
from graphcpm.adapters.common.errors import UsageError
from graphcpm.adapters.settings.config import load_config


def test_each_layer_overrides_the_one_before(tmp_path, monkeypatch):
    file = tmp_path / "graphcpm.toml"
    file.write_text("[detector]\nwindow = 100\nprototypes = 3\nhindsight = 1\n")
    monkeypatch.setenv("GRAPHCPM_DETECTOR__PROTOTYPES", "4")
    monkeypatch.setenv("GRAPHCPM_DETECTOR__HINDSIGHT", "2")
    monkeypatch.setenv("GRAPHCPM_PORT", "tcp://127.0.0.1:9464")
    detector = load_config(file, ["detector.hindsight=3", "detector.false_alarm_every=1e9"]).detector
    assert (detector.window, detector.prototypes, detector.hindsight, detector.false_alarm_every) == (100, 4, 3, 1e9)


def test_set_reaches_into_lists_and_keys_with_dots(tmp_path):
    file = tmp_path / "graphcpm.toml"
    file.write_text('[[sources]]\ntype = "file"\npath = "a"\n')
    config = load_config(file, ["sources.0.path=2024", "graphs.weights.http.bytes=2", "graphs.ignore=a, b"])
    assert config.sources[0].path == "2024"
    assert config.graphs.weights == {"http.bytes": 2}
    assert config.graphs.ignore == ("a", "b")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_is_read(tmp_path, encoding):
    file = tmp_path / "graphcpm.toml"
    file.write_bytes("[detector]\r\nwindow = 100\r\n".encode(encoding))
    assert load_config(file).detector.window == 100


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[detector]\nwindw = 5", r"graphcpm.toml: detector: unknown setting 'windw'; did you mean 'window'\?"),
        ("[detecter]", r"did you mean 'detector'\?"),
        ("window = 64", r"did you mean 'detector.window'\?"),
        ("[detector]\nwindow = 5", "detector.window: .*greater than or equal to 20"),
        ("[detector]\nwindow = 64\nperiod = 24", "fewer than 4 cycles"),
        ("[detector\n", "line 1"),
        (
            '[[sources]]\ntype = "file"\nname = "a b"\npath = "x"',
            r"toml: sources\.0\.name: use up to 64 letters, digits",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, text, message):
    file = tmp_path / "graphcpm.toml"
    file.write_text(text)
    with pytest.raises(UsageError, match=message):
        load_config(file)


@pytest.mark.parametrize(
    ("variable", "suggestion"),
    [
        ("DETECTOR_WINDOW", "GRAPHCPM_DETECTOR__WINDOW"),
        ("DETECTOR__WINDOWS", "'window'"),
        ("DETECT__WINDOW", "'detector'"),
        ("DEAD_LETTER_PATH", "GRAPHCPM_DEAD_LETTER__PATH"),
        ("INPUT_LIMITS_NODES", "GRAPHCPM_INPUT__LIMITS__NODES"),
        ("SINKS_0_URL", "GRAPHCPM_SINKS__0__URL"),
    ],
)
def test_a_misspelt_variable_is_not_ignored(monkeypatch, variable, suggestion):
    monkeypatch.setenv(f"GRAPHCPM_{variable}", "64")
    with pytest.raises(UsageError, match=f"did you mean {suggestion}"):
        load_config()


@pytest.mark.parametrize("service", ["GRAPHCPM", "GRAPHCPM_CLUSTER", "GRAPHCPM_HTTP"])
def test_the_variables_of_a_kubernetes_service_are_left_alone(monkeypatch, caplog, service):
    expected = load_config()
    for ending in ("SERVICE_HOST", "SERVICE_PORT", "SERVICE_PORT_WEB", "PORT", "PORT_9464_TCP", "PORT_9464_TCP_ADDR"):
        monkeypatch.setenv(f"{service}_{ending}", "9464")
    assert load_config() == expected
    assert not caplog.text


@pytest.mark.parametrize("variable", ["WINDOW", "DETECTR_WINDOW"])
def test_a_variable_that_may_be_the_users_own_gets_a_warning(monkeypatch, caplog, variable):
    monkeypatch.setenv(f"GRAPHCPM_{variable}", "64")
    load_config()
    assert "is ignored; did you mean GRAPHCPM_DETECTOR__WINDOW?" in caplog.text


def test_the_library_suggests_names_too():
    with pytest.raises(ValueError, match="did you mean 'false_alarm_every'"):
        Detector(false_alarms_every=100)


def test_a_period_widens_the_default_window():
    assert load_config(None, ["detector.period=168"]).detector.window == 8 * 168
