import pytest

from benchmarks.papers import __main__ as command
from benchmarks.papers.report import Options, Table
from benchmarks.papers.tables import TABLES


def test_there_are_twelve_tables():
    assert len(TABLES) == 12


def test_the_command_selects_prints_plots_and_reports_a_miss(monkeypatch, capsys, tmp_path):
    def table(options):
        made = Table("A title", ["method", "steps"], curves={"ours": [1, 0.1]})
        made.add("ours", (58, 379.0))
        made.accept("The count", 379, high=500 if options.large else 100)
        return made

    monkeypatch.setattr(command, "TABLES", {"first-1": table, "second-1": None})
    assert command.main(["first", "--plots", str(tmp_path)]) == 1
    printed = capsys.readouterr().out
    assert "58 / 379" in printed and "MISSED: The count is 379, needs ≤ 100" in printed
    assert (tmp_path / "first-1.svg").exists()
    assert command.main(["first-1", "--large"]) == 0
    with pytest.raises(SystemExit):
        command.main(["third"])


@pytest.mark.long
@pytest.mark.parametrize("name", TABLES)
def test_the_accepted_ranges_are_met(name):
    table = TABLES[name](Options())
    assert table.rows and not table.failures
