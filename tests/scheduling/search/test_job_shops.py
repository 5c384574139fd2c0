"""FJSPLIB files, and the search that solves them."""

import random

import pytest

from batchpace.model.errors import InputError
from batchpace.scheduling.fjsplib import load_fjsplib, parse_fjsplib
from batchpace.scheduling.plan import Plan
from tests.scheduling.brute_force import least_cost
from tests.scheduling.random_plants import part_way
from tests.scheduling.small_plants import retimed, solved

SHOP = "2 2 1.5\n2 1 1 3 2 1 4 2 2\n1 2 1 5 2 6\n"


def random_shop(seed, jobs, machines, steps, least_s=1):
    rng = random.Random(seed)

    def operation():
        chosen = rng.sample(range(1, machines + 1), rng.randint(1, 2))
        return " ".join([str(len(chosen)), *(f"{machine} {rng.randint(least_s, 9)}" for machine in chosen)])

    rows = (" ".join([str(steps), *(operation() for _ in range(steps))]) for _ in range(jobs))
    return parse_fjsplib("\n".join([f"{jobs} {machines}", *rows]), "shop.fjs")


def test_names_follow_the_file():
    problem = parse_fjsplib(SHOP, "shop.fjs")
    assert list(problem.plant.units) == ["M1", "M2"]
    assert set(solved(problem).plan.slots) == {("J1", "O1"), ("J1", "O2"), ("J2", "O1")}
    assert list(parse_fjsplib("1 2\n1 2 0 3 1 4", "shop.fjs").plant.units) == ["M0", "M1"]


@pytest.mark.parametrize(
    "data",
    [
        SHOP.replace(" 1.5", "").encode(),
        SHOP.replace(" ", "\t ").replace("\n", " \r\n\r\n").encode("utf-8-sig"),
        SHOP.replace("3 2 1", "3\n2 1").encode("utf-16"),
        b"2 2\n2 1 1 3 2 1 4\n2 2 1 2 1 5 2 6\n",
        (SHOP + "\nEOF\nBest known: 7\n").encode(),
        (SHOP + "\x1a").encode(),
    ],
)
def test_a_copy_saved_another_way_is_the_same_shop(tmp_path, data):
    (tmp_path / "shop.fjs").write_bytes(data)
    assert load_fjsplib(tmp_path / "shop.fjs") == parse_fjsplib(SHOP, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "1: should begin with the number of jobs"),
        ("2 x\n", "1: the number of machines should be from 1 to 1000, not 'x'"),
        ("2 2\n2 1 1 3\n1 1 1 3", "2: ends where J1/O2's number of machines should be"),
        ("1 2\n1 1 3 3", "2: a machine of J1/O1 should be from 0 to 2, not '3'"),
        ("1 2\n1 1 1 -3", "2: a duration of J1/O1 should be from 0"),
        ("1 2\n1 1 1 3 7", "2: has '7' after the end of a job"),
        ("1 2\n1 1 1 3\n1 1 2 4", "3: has '1' after the end of a job"),
        ("2 2\n1 1 1 3\nx 1 2 4", "2: ends where J2's number of operations should be"),
        ("2 2\n1 1 0 3\n1 1 2 3", "3: names both machine 0 and machine 2"),
    ],
)
def test_a_bad_file_is_refused_with_its_line(text, message):
    with pytest.raises(InputError) as refusal:
        parse_fjsplib(text, "shop.fjs")
    assert str(refusal.value).startswith(f"shop.fjs:{message}")


def test_the_search_finds_the_optimum_of_tiny_shops():
    for seed in range(15):
        problem = random_shop(seed, jobs=3, machines=3, steps=2)
        assert solved(problem).plan.cost.total == pytest.approx(least_cost(problem)), seed


@pytest.mark.parametrize("least_s", [0, 1])
def test_the_search_keeps_plans_valid_from_any_situation(least_s, caplog):
    for seed in range(10):
        problem = random_shop(seed, jobs=8, machines=4, steps=5, least_s=least_s)
        result = solved(problem, work=0.04)
        assert result.plan.cost.total < retimed(problem, Plan()).cost.total
        solved(part_way(problem, result.plan, seed, upsets=False), work=0.01, start=result.plan)
    assert caplog.records == []
