import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.io import savemat

import robustdsl as rd
from examples.uc118 import build_model, builtin_case, main, read_case, sample_frame
from examples.uc118.day import operate
from examples.uc118.network import transfer_factors
from examples.uc118.system import Farm, Line, Substation, Unit

PAPER_CASE = Path(__file__).parents[3] / "shared" / "uc118"
needs_paper_case = pytest.mark.skipif(not PAPER_CASE.is_dir(), reason="the authors' data is not in ../shared/uc118")

# Coal at bus 1 reaches the load at bus 3 by two ways; the direct line takes two thirds, capping it at 60 MW.
TRIANGLE = {
    "buses": "bus,peak_load_mw\n1,0\n2,0\n3,120\n",
    "lines": "from_bus,to_bus,reactance_pu,limit_mw\n1,2,0.1,100\n2,3,0.1,100\n1,3,0.1,40\n",
    "units": "unit,bus,min_mw,max_mw,ramp_mw,min_hours,startup_cost,hourly_cost,fuel_cost\n"
    "coal,1,10,100,50,2,100,5,10\ngas,3,0,30,,1,40,7,50\n",
    "wind_farms": "farm,bus,capacity_mw\neast,3,60\nwest,3,40\n",
    "shedding": "bus,outlets,trippable\n3,4,1\n",
    "profiles": "hour,load_pu,wind_forecast_pu\n1,0.5,0.4\n2,1,0.4\n",
    "wind_samples": "sample,1,2\n1,0.2,0.3\n2,0.6,0.9\n",
}
# The worst wind is 10 MW. Hour 1 takes 50 MW of coal. Hour 2 takes 60 of coal, an outlet of 30, and 20 of
# gas, which is cheaper left on through hour 1 than started.
TRIANGLE_COSTS = {"commitment": 24, "coal": 1100, "gas": 1000, "curtailment": 0, "shedding": 30000}


@pytest.fixture
def triangle(tmp_path):
    folder = tmp_path / "triangle"
    folder.mkdir()
    for name, text in TRIANGLE.items():
        (folder / f"{name}.csv").write_text(text)
    return folder


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def solve_on_lowest_wind(case, delta=0.3, **options):
    model = build_model(case, delta, **options)
    for hour, forecast in zip(model.hour.values(), case.wind_forecast_pu, strict=True):
        for wind in hour.wind.values():
            wind.set_value(max(forecast - delta, 0))
    pyo.SolverFactory("highs").solve(model)
    return model


def one_bus(case, units, load_mw):
    """A case without wind or shedding, in which `units` serve an hourly load."""
    return replace(
        case,
        peak_load_mw={1: 1.0},
        lines=[],
        units=units,
        farms=[],
        substations=[],
        load_pu=load_mw,
        wind_forecast_pu=[0] * len(load_mw),
    )


class TestModel:
    def test_flows_split_by_reactance(self, triangle):
        assert transfer_factors(read_case(triangle))[2] == pytest.approx({2: -1 / 3, 3: -2 / 3})

    @pytest.mark.parametrize("wind", ["common", "independent"])
    def test_costs_on_the_lowest_wind(self, triangle, wind):
        model = solve_on_lowest_wind(read_case(triangle), wind=wind)
        assert {part: pyo.value(cost) for part, cost in model.cost_part.items()} == pytest.approx(TRIANGLE_COSTS)

    @pytest.mark.parametrize(
        ("min_hours", "load", "coal"),
        [
            (2, [0, 90, 90, 90, 90, 90, 0], [0, 10, 40, 70, 40, 10, 0]),
            (2, [90, 20, 90], [50, 20, 50]),
            (1, [0, 90, 0], [0, 10, 0]),
            (2, [0, 90, 0], [0, 0, 0]),
            (2, [90, 0, 90, 90], [0, 0, 10, 40]),
        ],
    )
    def test_ramps_and_minimum_times(self, triangle, min_hours, load, coal):
        units = [Unit("coal", 1, 10, 100, 30, min_hours, 0, 0, 1), Unit("gas", 1, 0, 100, None, 1, 0, 0, 9)]
        case = one_bus(read_case(triangle), units, load)
        model = solve_on_lowest_wind(case)
        assert [hour.output["coal"].value for hour in model.hour.values()] == pytest.approx(coal, abs=1e-6)

    @pytest.mark.parametrize(("pieces", "cost"), [(0, 30), (1, 30 + 3000), (2, 30 + 1500), (10, 30 + 900)])
    def test_chords_approach_the_quadratic_cost(self, triangle, pieces, cost):
        case = one_bus(read_case(triangle), [Unit("gas", 1, 0, 100, None, 1, 0, 0, 1, quadratic_cost=1)], [30])
        assert pyo.value(solve_on_lowest_wind(case, fuel_pieces=pieces).cost) == pytest.approx(cost)

    @pytest.mark.filterwarnings("ignore:No row, bound or objective holds")
    def test_the_quadratic_cost_as_it_is(self, triangle):
        """Two units share 30 MW as 20 and 10."""
        units = [Unit(f"gas{cost}", 1, 0, 100, None, 1, 0, 0, 1, quadratic_cost=cost) for cost in (1, 2)]
        case = one_bus(read_case(triangle), units, [30])
        assert rd.solve(build_model(case, quadratic_fuel=True)).objective == pytest.approx(30 + 600, rel=1e-4)
        with pytest.raises(rd.ModelError, match="one of the two"):
            build_model(case, fuel_pieces=2, quadratic_fuel=True)

    def test_a_day_can_be_repeated(self, triangle):
        model = solve_on_lowest_wind(read_case(triangle).repeated(3))
        assert pyo.value(model.cost) == pytest.approx(3 * sum(TRIANGLE_COSTS.values()))

    def test_samples_take_the_names_of_the_parameters(self, triangle):
        case = read_case(triangle)
        assert sample_frame(case, build_model(case)).loc[2].to_dict() == {
            "hour[1].wind": 0.6,
            "hour[2].wind": 0.9,
        }
        frame = sample_frame(case, build_model(case, wind="independent", load_delta=0.1))
        assert frame.loc[1, ["hour[2].wind[east]", "hour[2].wind[west]", "hour[1].demand"]].tolist() == [
            0.3,
            0.3,
            0.5,
        ]


class TestHourBudget:
    @pytest.fixture
    def three_hours(self, triangle):
        return replace(read_case(triangle), load_pu=[0.5, 1, 0.5], wind_forecast_pu=[0.4] * 3, wind_samples=None)

    @pytest.mark.parametrize("wind", ["common", "independent"])
    def test_it_leads_from_the_forecast_day_to_the_box(self, three_hours, wind):
        def cost(**options):
            result = rd.solve(build_model(three_hours, wind=wind, **options), rel_gap=1e-6, refine=False)
            assert result.status == "optimal"
            return result.objective

        forecast, box = cost(delta=0), cost()
        assert cost(hour_budget=0) == pytest.approx(forecast)
        assert cost(hour_budget=3) == pytest.approx(box)
        assert forecast + 1 < cost(hour_budget=1) < box - 1

    def test_each_independent_farm_has_its_own(self, three_hours):
        model = build_model(three_hours, wind="independent", hour_budget=1)
        budgets = {w: [wind.name for wind in farm.hour_budget.parameters] for w, farm in model.farm.items()}
        assert budgets == {w: [f"hour[{t}].wind[{w}]" for t in (1, 2, 3)] for w in ("east", "west")}


class TestReading:
    @pytest.mark.parametrize(
        ("name", "old", "new", "message"),
        [
            ("buses", "2,0", "1,0", "buses.csv, line 3: bus 1 is already on line 2"),
            ("buses", "3,120", "3,120\n4,5", r"buses.csv, line 5: bus 4 is on an island"),
            ("lines", "limit_mw", "rating", "lines.csv, line 1: the header has no column 'limit_mw'"),
            ("lines", "2,3,0.1", "2,9,0.1", "lines.csv, line 3: to_bus 9 is unknown"),
            ("lines", "2,3,0.1", "2,2,0.1", "lines.csv, line 3: the line joins bus 2 to itself"),
            ("lines", "2,3,0.1", "2,3,0", "lines.csv, line 3: 0 in column 'reactance_pu' must be above 0"),
            (
                "units",
                "coal,1,10,100",
                "coal,1,10,",
                "units.csv, line 2: the cell in column 'max_mw' is empty",
            ),
            ("units", "coal,1,10,", "coal,1,200,", "units.csv, line 2: min_mw is 200, above max_mw"),
            ("units", "gas,3", "coal,3", "units.csv, line 3: unit coal is already on line 2"),
            ("units", ",,1,", ",,1.5,", "units.csv, line 3: min_hours is '1.5'"),
            ("wind_farms", "west,3", "west,7", "wind_farms.csv, line 3: bus 7 is unknown"),
            ("shedding", "4,1", "4,5", "shedding.csv, line 2: 5 of only 4 outlets"),
            ("profiles", "2,1,0.4", "3,1,0.4", "profiles.csv, line 3: hour is 3"),
            ("profiles", "2,1,0.4", "2,1,40", "profiles.csv, line 3: 40 in .* must be per unit"),
            ("wind_samples", "0.9", "-0.9", "wind_samples.csv, line 3: -0.9 in column '2'"),
        ],
    )
    def test_nonsense_names_file_line_and_cause(self, triangle, name, old, new, message):
        edit(triangle / f"{name}.csv", old, new)
        with pytest.raises(rd.DataError, match=message):
            read_case(triangle)

    def test_files_from_a_german_spreadsheet(self, triangle):
        expected = read_case(triangle)
        for name, text in TRIANGLE.items():
            (triangle / f"{name}.csv").unlink()
            german = "Übersicht\n\n" + text.replace(",", ";").replace(".", ",")
            (triangle / f"{name.title()}.CSV").write_text(german, encoding="cp1252")
        case = read_case(triangle)
        assert (case.lines, case.units, case.load_pu) == (expected.lines, expected.units, expected.load_pu)

    def test_hours_may_come_in_any_order_and_samples_may_be_absent(self, triangle):
        (triangle / "profiles.csv").write_text("hour,load_pu,wind_forecast_pu\n2,1,0.4\n1,0.5,0.3\n")
        (triangle / "wind_samples.csv").unlink()
        case = read_case(triangle)
        assert (case.load_pu, case.wind_forecast_pu, case.wind_samples) == ([0.5, 1], [0.3, 0.4], None)


SCRIPT = """function [data_b, data_l, data_c, data_g, data_r] = IEEE118
baseMVA = 100; % 基准
wide = 2*150;
data_b = [ % bus type Pd
  15 1 20; 42 1 0; 49 1 0; 54 1 0
  59 1 0; 80 1 0; 90 1 0; 116 1 40
];
data_b(:,3) = data_b(:,3)/baseMVA;
%{
data_b = [1 1 1];
%}
data_l = [
  15, 42, 0, 0.1, 0, wide;
  42 49 0 0.1 0 50; 49 54 0 0.1 0 50; 54 59 0 0.1 0 50
% 59 15 0 0.1 0 50
  59 80 0 0.1 0 50; 80 90 0 0.1 0 50; 90 116 0 ... continued
     0.25 0 70
];
data_c = [15 90 30 20 500 12.5 3 80];
data_g = [
  90 45 5 60 55 1 25
];
data_g(:,2:3) = 1.2*data_g(:,2:3)/baseMVA;
data_r = [42 400/baseMVA; 49 250 / baseMVA];
"""


class TestArchive:
    @pytest.fixture
    def unpacked(self, tmp_path):
        folder = tmp_path / "Data_MRUC  integer recourse"
        folder.mkdir()
        (folder / "IEEE118.m").write_text(SCRIPT, encoding="gbk", newline="\r\n")
        arrays = {"demand": [[0.75], [1]], "wind_fore": [[0.5], [0.125]], "wind_ratio": [[0.1, 0.2]] * 3}
        for name, values in arrays.items():
            savemat(folder / f"{name}.mat", {name: np.array(values)})
        return folder

    def test_the_archive_is_read_from_its_folder_or_the_one_above(self, unpacked):
        for case in (read_case(unpacked), read_case(unpacked.parent)):
            assert (case.peak_load_mw[15], case.peak_load_mw[116]) == pytest.approx((21, 42))
            assert (len(case.lines), case.lines[0], case.lines[-1]) == (
                7,
                Line(15, 42, 0.1, 300),
                Line(90, 116, 0.25, 70),
            )
            assert [replace(unit, quadratic_cost=0) for unit in case.units] == [
                Unit("coal1", 15, 30, 90, 20, 3, 500, 80, 12.5),
                Unit("gas1", 90, 5, 45, None, 1, 60, 25, 55),
            ]
            assert case.farms == [Farm("wind1", 42, 400), Farm("wind2", 49, 250)]
            assert case.substations[4] == Substation(59, 6, 4)
            assert (case.load_pu, case.wind_forecast_pu) == ([0.75, 1], [0.5, 0.125])
            assert case.wind_samples.tolist() == [[0.1, 0.2]] * 3

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("data_r = ", "data_w = ", "has no matrix data_r"),
            ("90 45 5", "91 45 5", "line 21: bus 91 is unknown"),
            ("90 45 5", "90 rand(1) 5", r"line 21: 'rand\(1\)' in column 2"),
            ("59 80 0 0.1 0 50", "59 80 0 0.1 50", "line 16: this row of data_l has 5 entries, not 6"),
        ],
    )
    def test_a_fault_in_the_script_names_its_line(self, unpacked, old, new, message):
        (unpacked / "IEEE118.m").write_text(SCRIPT.replace(old, new), encoding="utf-8")
        with pytest.raises(rd.DataError, match=rf"IEEE118\.m.*{message}"):
            read_case(unpacked)

    def test_a_damaged_matrix_file_is_named(self, unpacked):
        (unpacked / "demand.mat").write_text("not a matrix")
        with pytest.raises(rd.DataError, match=r"demand\.mat cannot be read"):
            read_case(unpacked)


class TestCommand:
    @staticmethod
    def run(capsys, *arguments):
        code = main([*map(str, arguments), "--json"])
        return code, json.loads(capsys.readouterr().out)

    def test_it_prints_saves_and_draws(self, triangle, tmp_path, capsys):
        policy, plots = tmp_path / "out" / "policy.json", tmp_path / "plots"
        assert main(["--data", str(triangle), "--save", str(policy), "--plots", str(plots)]) == 0
        lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
        assert {"status: optimal", "gas # #", "shedding 30,000 $ 30.0 MWh"} <= set(lines)
        assert rd.Policy.load(policy).decide({"hour[1].wind": 0.1, "hour[2].wind": 0.1})["hour[2].tripped[3]"] == 1
        assert sorted(path.name for path in plots.iterdir()) == ["commitment.png", "worst_case_dispatch.png"]

    @pytest.mark.parametrize(
        ("options", "cost"),
        [
            ("--no-refine", 32124),
            ("--refine --memory all --method s-nccg", 32124),
            ("--wind independent", 32124),
            # Only the 60 MW farm may fall, to 6 MW: with the other's 16, coal gives 38 MW and then 60, gas 8.
            ("--wind independent --spatial-budget 1", 24 + 980 + 400 + 30000),
            # On the forecast's 40 MW, coal gives 20 MW and then 60, and gas 20.
            ("--hour-budget 0", 24 + 800 + 1000),
            ("--hour-budget 2", 32124),
            ("--wind independent --spatial-budget 1 --hour-budget 0", 24 + 800 + 1000),
            # At 105% the load is 63 and 126 MW: coal gives 53 and 60, an outlet 31.5, and gas 24.5.
            ("--load-delta 0.05", 24 + 1130 + 1225 + 31500),
        ],
    )
    def test_worst_case_costs(self, triangle, capsys, options, cost):
        code, summary = self.run(capsys, "--data", triangle, "--gap", 1e-6, *options.split())
        assert (code, summary["status"]) == (0, "optimal")
        assert summary["objective"] == pytest.approx(cost, rel=1e-4)
        assert sum(summary["worst_day"]["costs"].values()) == pytest.approx(cost, rel=1e-4)

    def test_an_infeasible_case_exits_with_3(self, triangle, capsys):
        edit(triangle / "shedding.csv", "4,1", "4,0")
        code, summary = self.run(capsys, "--data", triangle)
        assert (code, summary["status"], summary["worst_day"]) == (3, "infeasible", None)

    def test_a_stop_without_a_policy_exits_with_4(self, triangle, capsys):
        assert self.run(capsys, "--data", triangle, "--time-limit", 1e-9)[0] == 4

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ("--delta 30", "from 0 to 1"),
            ("--memory 1.5", "whole number"),
            ("--spatial-budget 2", "independent wind"),
            ("--hour-budget -1", "of at least 0"),
            ("--hour-budget nan", "of at least 0"),
            ("--hour-budget inf", "of at least 0"),
            ("--hour-budget all", "of at least 0"),
            ("--data nowhere", "nowhere is not a folder"),
        ],
    )
    def test_bad_input_exits_with_2_and_one_line(self, triangle, capsys, options, message):
        assert main(["--data", str(triangle), *options.split()]) == 2
        [line] = capsys.readouterr().err.splitlines()
        assert message in line

    def test_a_missing_extra_says_how_to_install_it(self, monkeypatch, capsys):
        monkeypatch.setitem(sys.modules, "pypower.case118", None)
        assert main([]) == 2
        assert 'pip install ".[examples]"' in capsys.readouterr().err


class TestFullSize:
    def test_the_builtin_case_has_the_printed_totals(self):
        case = builtin_case()
        sizes = [[unit.max_mw for unit in case.units if unit.fuel == fuel] for fuel in ("coal", "gas")]
        sizes.append([farm.capacity_mw for farm in case.farms])
        assert [(len(fleet), sum(fleet)) for fleet in sizes] == [(15, 2800), (12, 1400), (6, 3200)]
        assert sum(case.peak_load_mw.values()) * max(case.load_pu) == pytest.approx(4434.2)
        assert [case.peak_load_mw[s.bus] for s in case.substations] == [90, 96, 87, 113, 277, 130, 163, 184]
        assert np.array_equal(case.wind_samples, builtin_case().wind_samples)

    def test_the_builtin_worst_case_sheds_and_binds_a_line(self):
        case = builtin_case()
        model = build_model(case)
        result = rd.solve(model, memory=1, refine=False)
        assert result.status == "optimal"
        assert operate(case, model, result.policy, result.worst_case).costs["shedding"] > 0
        limits = [limit for hour in model.hour.values() for limit in hour.line_limit.values()]
        assert min(limit.slack() for limit in limits) == pytest.approx(0, abs=1e-3)

    @needs_paper_case
    def test_the_papers_case_reaches_the_robust_optimum(self):
        result = rd.solve(build_model(read_case(PAPER_CASE), delta=0.3, wind="common"), memory=1, refine=False)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(3_225_192, rel=2e-4)


@needs_paper_case
def test_a_policy_given_as_the_start_gets_its_guarantee_back_at_once():
    """In the evening's hours, HiGHS finds no solution if the rules have less room than its tolerance."""
    case = read_case(PAPER_CASE)
    case = replace(case, load_pu=case.load_pu[18:21], wind_forecast_pu=case.wind_forecast_pu[18:21], wind_samples=None)
    options = {"policy": "piecewise", "memory": 1, "refine": False}
    first = rd.solve(build_model(case), rel_gap=1e-3, **options)
    record = rd.solve(build_model(case), start=first.policy, rel_gap=0.5, **options).history[0]
    assert (record.step, record.objective) == ("start master", pytest.approx(first.objective, rel=1e-6))
