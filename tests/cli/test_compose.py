import random
import re
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from systems.presets import PRESETS

from foliations.cli.arguments import parse_command
from foliations.cli.compose import compose, hydra_session
from foliations.settings import Settings, from_keywords, to_plain
from foliations.settings.groups import CONFIGS, GROUPS, options_of
from foliations.settings.keys import PATH_KEYS, leaf_keys


@pytest.mark.parametrize("group", GROUPS)
def test_every_option_composes_as_it_does_from_python(composed, group):
    assert len(options_of(group)) > 3
    for option in options_of(group):
        assert composed(f"{group}={option}") == from_keywords(**{group: option})


def test_there_are_no_other_groups():
    assert {path.name for path in CONFIGS.iterdir() if path.is_dir()} == {
        *GROUPS,
        "hydra",
        "tuning",
    }


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local", *options_of("hydra/launcher")])
def test_every_launcher_composes(launcher):
    pytest.importorskip("submitit")
    with hydra_session(parse_command([f"hydra/launcher={launcher}"])) as overrides:
        target = compose(overrides).hydra.launcher["_target_"]
    assert launcher.removeprefix("submitit_") + "launcher" in target.lower()


def test_the_defaults_are_the_schemas(composed):
    assert composed("system=measured") == Settings()


def test_every_key_can_be_set_without_a_plus(composed):
    keys = [key for key in leaf_keys() if key not in PATH_KEYS]
    assert composed(*(f"{key}=auto" for key in keys), "system=chain") == Settings()


def test_the_command_line_wins_over_a_preset(composed):
    settings = composed(
        "orders.map=4",
        "orders=septic",
        "encoder=local",
        "conjugate_map=auto",
        "forcing=none",
        "system=car_following_forced",
        "system.parameters.alpha=0.8",
        "foliations[1].encoder_order=2",
        "~data.epsilon",
        "+seed=1",
        "+seed=2",
    )
    assert (settings.orders.map, settings.orders.encoder, settings.encoder.kind) == (4, 7, "local")
    assert (settings.conjugate_map.kind, settings.forcing.nodes) == (None, None)
    assert settings.system.parameters == PRESETS["car_following_forced"].parameters | {"alpha": 0.8}
    assert (settings.foliations[1].encoder_order, settings.data.epsilon) == (2, None)
    assert settings.seed == 2


def test_null_names_the_null_map(composed):
    entries = "foliations=[{modes:[1]},{modes:[2],map: null},{modes:[3],map:auto}]"
    settings = composed(entries, "foliations.0.map=null")
    assert [entry.map for entry in settings.foliations] == ["null", "null", None]


AWKWARD = [
    "hit 1, left (again) [v2].csv",
    "a,b=c.csv",
    'O\'Brien "best".csv',
    "~backup",
    "$HOME ${seed} \\${x} %j \\",
    "Prüfstand 試験",
    "[run1]",
    "'quoted'",
    "2024",
    "null",
]


@pytest.mark.parametrize("name", AWKWARD)
def test_paths_work_as_typed(composed, tmp_path, name):
    (tmp_path / name).touch()
    settings = composed(f"data.path={name}", f"output_dir={name}")
    assert (settings.data.path, settings.output_dir) == (str(tmp_path / name), name)


def test_random_names_reach_the_settings_unchanged(composed):
    generator = random.Random(0)
    pieces = [*" ,()[]{}='\"~$\\:#*?%é", "${", "\\'", "a"]
    for _ in range(12):
        one, two, three = ("x" + "".join(generator.choices(pieces, k=8)) for _ in range(3))
        given = composed(f"output_dir={one}", f"backbone.channel={two}", f"data.variable={three}")
        assert (given.output_dir, given.backbone.channel, given.data.variable) == (one, two, three)


@pytest.mark.parametrize(
    "words",
    [
        ["data.path=[a 1.csv,b=2.csv]"],
        ["data.path=['a 1.csv', \"b=2.csv\"]"],
        ["data.path=a 1.csv,b=2.csv"],
        ["data.path=a 1.csv", "data.path=b=2.csv"],
        ["data.path=a 1.csv", "b=2.csv"],
        ["data.path=", "a 1.csv", "b=2.csv"],
        ["a 1.csv", "b=2.csv"],
    ],
)
def test_lists_of_files(composed, tmp_path, words):
    files = [tmp_path / "a 1.csv", tmp_path / "b=2.csv"]
    for file in files:
        file.touch()
    assert composed(*words).data.path == list(map(str, files))


def test_the_home_folder_is_expanded(composed):
    assert composed("data.path=~/hits/*.csv").data.path == str(Path.home() / "hits/*.csv")


@pytest.mark.parametrize(
    ("word", "value"),
    [
        ("data.channels=[2,'3',true,1e3,007,x [mm]]", [2, "3", "true", "1e3", "007", "x [mm]"]),
        ("data.channels=a,2", ["a", 2]),
        ("data.channels=Acc, top (m/s²)", "Acc, top (m/s²)"),
        ("data.channels=['a,b',it's]", ["a,b", "it's"]),
        ("data.parameter=[0.4,1,-2e-1]", [0.4, 1.0, -0.2]),
        ("data.test=3,5,7", [3, 5, 7]),
        ("data.modes=[7.1, 19]", [7.1, 19.0]),
        ("data.time=auto", None),
    ],
)
def test_columns_and_lists(composed, word, value):
    name = word.partition("=")[0].removeprefix("data.")
    assert to_plain(composed(word))["data"][name] == value


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("data.dealy=3", "Did you mean 'data.delay'"),
        ("+data.dealy=3", "Did you mean 'data.delay'"),
        ("system=shaw_piere", "Did you mean 'shaw_pierre'"),
        ("encoder=", "The options are"),
        ("hydra/launcher=jobib -m", "Did you mean 'joblib'"),
        ("hydra.lancher.x=1", "hydra.lancher.x"),
        ("system=chain hydra/launcher=joblib", "Add -m"),
        ("orders=cubic,quintic", "Add -m"),
        ("data.dt=0,01", "Use a point for decimals"),
        ("data.dt=5ms", "data.dt must be a finite number"),
        ("data.dt=5µs", "cannot read data.dt=5µs"),
        ("data.test=[1,2", "cannot read data.test"),
        ("data.delay=${nothing}", "nothing"),
        ("data.delay=", "has no value"),
        ("shaw_pierre", "neither a setting nor a file"),
        ("--fast", "unrecognized arguments: --fast"),
        ("data.path=gone.csv", "gone.csv"),
        ("-m system=chain hydra/launcher=submitit_local output_dir=5%", "placeholder"),
        ("-m system=chain hydra.sweep.subdir=x", "numbered"),
        ("system=plate", "Set data.path"),
        ("system=shaw_pierre foliations.5.map=linear", "foliations.5"),
        ("system=shaw_pierre_parametric encoder=reducible", "cannot work with a parameter"),
        ("system=chain system.equations=gone.py:f", "names gone.py"),
        ("--config gone.yaml", "gone.yaml"),
        ("--config-dir gone", "is not a folder"),
        ("-m system=chain seed=interval(0,1)", "cannot sweep"),
        ("-m system=chain data.delay=0,-1", "data.delay must be 1 or more"),
    ],
)
def test_mistakes_are_refused_before_anything_is_written(refusal, tmp_path, words, message):
    assert message in refusal(*words.split())
    assert not list(tmp_path.iterdir())


def test_a_users_own_system(composed, refusal, tmp_path):
    folder = tmp_path / "my presets, v2" / "system"
    folder.mkdir(parents=True)
    (folder / "rig.py").touch()
    body = "system: {name: rig, equations: 'rig.py:rates', dt: 0.1}\nencoder: {kind: local}\n"
    words = ("--config-dir", folder.parent.name, "system=rig")
    (folder / "rig.yaml").write_text("# @package _global_\n" + body)
    assert composed(*words).system.equations == f"{folder}/rig.py:rates"
    assert composed(*words, "encoder=generic").encoder.kind == "generic"
    (folder / "rig.py").rename(tmp_path / "rig.py")
    assert composed(*words).system.equations == f"{tmp_path}/rig.py:rates"
    (folder / "rig.yaml").write_text(body)
    assert "@package _global_" in refusal(*words)
    (folder / "rig.yaml").write_text("system: [")
    assert "rig.yaml" in refusal(*words)


def test_a_users_own_group(composed, tmp_path):
    (tmp_path / "mine/experiment").mkdir(parents=True)
    (tmp_path / "mine/experiment/quick.yaml").write_text(
        "# @package _global_\ndefaults:\n  - override /system: chain\nseed: 7\n"
    )
    for word in "+experiment=quick", "experiment=quick":
        settings = composed("--config-dir", "mine", word)
        assert (settings.system.name, settings.seed) == ("chain", 7)


def test_a_users_own_file_of_settings(composed, refusal, tmp_path):
    (tmp_path / "mine.yaml").write_text("output_dir: here\ndata: {delay: 8, modes: 2}\n")
    settings = composed("--config", "mine.yaml", "data.modes=3")
    assert (settings.output_dir, settings.data.delay, settings.data.modes) == ("here", 8, 3)
    (tmp_path / "mine.yaml").write_text("defaults: [train]\n")
    assert "only a preset may have" in refusal("--config-name", "mine")


def test_the_config_of_the_first_release_is_still_read(composed):
    path = Path(__file__).with_name("config_0.1.0.yaml")
    stored, read = yaml.safe_load(path.read_text()), to_plain(composed("--config", str(path)))
    assert stored["data"].items() <= read["data"].items()
    for entry, understood in zip(stored["foliations"], read["foliations"], strict=True):
        assert entry.items() <= understood.items()


def test_hydras_folders_are_the_output_dir(composed):
    assert composed("hydra.run.dir=a, b").output_dir == "a, b"
    folder = composed("hydra.sweep.dir=runs/${seed}_${now:%Y}", "seed=3").output_dir
    assert re.fullmatch(r"runs/3_\d{4}", folder)


def test_a_sweep_shows_each_jobs_settings(command):
    documents = list(yaml.safe_load_all(command("-m", "seed=1,2", "--cfg", "all").out))
    assert [(job["seed"], "launcher" in job["hydra"]) for job in documents] == [
        (1, True),
        (2, True),
    ]


def test_help_names_the_settings_and_no_arguments_show_the_usage(command):
    text = command("--help").out
    missing = [key for key in leaf_keys() if f"\n  {key}" not in text]
    assert [key for key in missing if not key.startswith("system.") and ".kind" not in key] == []
    assert "shaw_pierre_forced" in text
    assert text.startswith(command().out)


def test_help_and_mistakes_need_no_heavy_library():
    code = (
        "import sys; from foliations.cli.main import main\n"
        "codes = [main([word]) for word in ('--help', 'data.dealy=1', 'data.delay=0')]\n"
        "print(codes, {'torch', 'lightning', 'numba', 'scipy', 'matplotlib'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.splitlines()[-1] == "[0, 2, 2] set()"


@pytest.mark.parametrize(
    ("options", "records"),
    [
        ({"encoder": "reducible"}, 48),
        ({"encoder": "reducible", "forcing": "fourier"}, 48),
        ({"encoder": "reducible", "system.train": 5}, 5),
        ({"encoder": "reducible", "orders": "cubic"}, 16),
        ({"encoder": "generic"}, 16),
    ],
)
def test_a_presets_tuning_is_for_one_combination_of_options(composed, options, records):
    options = {"system": "shaw_pierre_forced"} | options
    settings = composed(*(f"{key}={value}" for key, value in options.items()))
    assert settings == from_keywords(**options)
    assert settings.system.train == records
    assert composed("system=shaw_pierre_forced", "~encoder").system.train == 16
