import pytest

from hybridopt.study import Experiment, read_method

SMALLEST = """\
methods = ["de", "hybrid"]
problems = [{ name = "rastrigin", dim = 10 }]
seeds = 10
budget = 10_000
"""


def load(folder, content):
    (folder / "study.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return Experiment.load(folder / "study.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_encodings_and_line_ends_give_the_same_runs(tmp_path, encoding, newline):
    text = f'title = "Größe"\n{SMALLEST}'
    plain, other = load(tmp_path, text), load(tmp_path, text.replace("\n", newline).encode(encoding))
    assert [job.key for job in other._grid.jobs] == [job.key for job in plain._grid.jobs]
    assert (len(other), other._grid.study.title) == (20, "Größe")


def test_a_legacy_code_page_is_not_guessed(tmp_path):
    with pytest.raises(ValueError, match=r"line 5: .* save the file as UTF-8"):
        load(tmp_path, f'{SMALLEST}title = "Größe"'.encode("cp1252"))


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("budget", "budgte", "unknown key 'budgte'; did you mean 'budget'"),
        ('"hybrid"', '"hybird"', r"methods\[2\]: unknown method 'hybird'; did you mean 'hybrid'"),
        (
            '"de"',
            '{ method = "de", option = {} }',
            r"methods\[1\]: unknown key 'option'; did you mean 'options'",
        ),
        (
            '"de"',
            '{ name = "de", options = { populaton = 9 } }',
            r"methods\[1\] on rastrigin: .* did you mean 'population'",
        ),
        ('"de"', '{ method = "de", options = { F = 9 } }', "F must be a number from 0 to 2"),
        ('"de"', '{ label = "x" }', r"methods\[1\].method: this key is missing"),
        ('"hybrid"', '"de"', "2 of them are called 'de'"),
        ('"de"', '"blind"', 'your own is written as "file.py:Class"'),
        ('"rastrigin"', '"mine.py:cost", bounds = [0, 1], objectives = 32', "at most 31 objectives"),
        ('"de"', '"study.toml"', "includes itself"),
        ('"de"', '"absent.py:Agent"', "there is no file"),
        ('"de", "hybrid"', "", "methods: it must not be empty"),
        ("rastrigin", "rastrign", r"problems\[1\]: unknown problem 'rastrign'; did you mean 'rastrigin'"),
        ("dim = 10", "dims = 10", r"problems\[1\]: unknown key 'dims'; did you mean 'dim'"),
        ("name =", "nme =", "did you mean 'name'"),
        ("dim = 10", "rotated = false", "did you mean 'rotate'"),
        ("dim = 10", "dim = 2.5", r"problems\[1\].dim.*whole number"),
        ("dim = 10", "bounds = [0, 1]", "bounds is only for a plain function"),
        ("dim = 10", "until_solved = true", "has no test of success"),
        ('"rastrigin"', '"mine.py:cost"', "a function needs bounds"),
        ('"rastrigin"', '"mine.py:cots"', "did you mean 'cost'"),
        ('"rastrigin"', '"mine.py:problem"', "dim is 10, but ready has 3 variables"),
        ('"rastrigin"', '"mine.py:cost", bounds = [0, 1], target_error = 1', "needs the best_known"),
        ('name = "rastrigin"', 'factory = "mine.py:make", lfit = 1', "did you mean 'lift'"),
        ('name = "rastrigin"', 'factory = "mine.py:make", budgte = 1', "did you mean 'budget'"),
        ("seeds = 10", "seeds = 0", "seeds: it must be a whole number of at least 1"),
        ("seeds = 10", "seeds = [1, 1]", "none twice"),
        ("seeds = 10", "seeds = 1_000_000_000_000_000_000", "limit for an experiment is 200,000"),
        (
            "seeds = 10",
            "seeds = 1000\nseries = 1000",
            "2,000,000 runs; the limit for an experiment is 200,000",
        ),
        ("seeds = 10", 'controllers = ["rule"]', r"controllers\[1\]: .* did you mean 'rules'"),
        ("seeds = 10", "target = nan", "target: it must be a finite number"),
        ("seeds = 10", "target = 0\ntarget_error = 0", "only one of target and target_error"),
        ("seeds = 10", 'stop = "Dif(1)"', "stop: unknown criterion 'Dif'; did you mean 'Diff'"),
        ("seeds = 10", 'stop = "Diff(1, 2, 3)"', "Diff takes threshold and share"),
        ("seeds = 10", 'stop = "Diff(0)"', "Diff's threshold must be"),
        ("seeds = 10", 'stop = "Diff or NoAcc"', "joined by & and"),
        ("seeds = 10", 'stop = "Diff(exit())"', "is not a positive number"),
        ("seeds = 10", "stop = 60", "stop: stop must be a criterion"),
        ("dim = 10", "maximize = true", "maximize is only for a plain function"),
        ("dim = 10", "reference_point = [1, 1]", "reference_point needs"),
        ("rastrigin", "zdt1", r"methods\[1\] on zdt1: de cannot handle several objectives"),
        ('"rastrigin"', '"zdt1", target = 1', "zdt1 has no single value"),
        ("seeds = 10", "version = 2", "from a newer hybridopt"),
        ("10_000", '"many"', "budget: it must be a whole number"),
        ("= 10_000", "=\u00a010_000", "it has no-break spaces"),
        ("10_000", "10,000", "not valid TOML.*line 4"),
    ],
)
def test_a_mistake_is_named(home, old, new, complaint):
    with pytest.raises(ValueError, match=rf"study\.toml.*{complaint}"):
        load(home, SMALLEST.replace(old, new))


def test_variants_of_one_method_are_labelled_by_their_options():
    methods = ["de", {"method": "de", "options": {"F": 0.5}}, {"method": "de", "controller": "rules"}]
    experiment = Experiment(methods=methods, problems="sphere", budget=1e3)
    assert [variant.label for variant in experiment._grid.variants] == ["de", "de (F=0.5)", "de (rules)"]


def test_a_method_can_keep_its_default_controller():
    methods = ["de", {"method": "sa", "controller": "default"}]
    experiment = Experiment(methods=methods, controllers=["random", "rules"], problems="sphere")
    assert [variant.label for variant in experiment._grid.variants] == ["de (random)", "de (rules)", "sa"]


def test_a_files_one_method_can_be_read_and_included(home):
    (home / "sub").mkdir()
    (home / "sub/one.toml").write_text('methods = [{ method = "../mine.py:Blind", options = { reach = 0.5 } }]')
    method = read_method(home / "sub/one.toml")
    assert (method["method"].name, method["options"], method["controller"]) == ("blind", {"reach": 0.5}, None)
    assert load(home, SMALLEST.replace("hybrid", "sub/one.toml"))._grid.variants[1].options == {"reach": 0.5}
    with pytest.raises(ValueError, match="must hold one method, but has 2"):
        read_method(home / "study.toml")
