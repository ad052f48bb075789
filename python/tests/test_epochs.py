import json
import sys

import numpy as np
import pandas as pd
import pytest
from conftest import particles, same

import sluice

STORED = ["energy", "id", "x"]


def test_ranges_agree_with_numpy(db, name):
    rows = particles(200_000)
    epoch = db.write(name, np.int64(200), rows, key="energy", id="id", indexes="x")
    assert (epoch.epoch, epoch.rows, epoch.min, epoch.max, epoch.indexes) == (200, len(rows), 0, 24999.875, ("x",))
    assert db.epochs(name) == [epoch]
    ordered = rows[np.argsort(rows["energy"])]
    same(db.query(name, columns=STORED).to_numpy(), ordered)
    same(np.concatenate(list(db.query(name, columns=STORED).batches())), ordered)

    inside = ordered[(ordered["energy"] >= 10.125) & (ordered["energy"] <= 900) & (ordered["x"] > 0)]
    choice = dict(min=np.float32(10.125), max=900, where="x > 0")
    result = db.query(name, columns=STORED, **choice)
    same(result.to_numpy(), inside)
    assert 0 < result.stats.bytes_read < rows.nbytes
    assert db.count(name, **choice) == len(inside)
    same(db.query(name, columns=STORED, descending=True, limit=3, max=np.inf).to_numpy(), ordered[:-4:-1])
    assert db.query(name, by="x", min=3).to_numpy()["x"].tolist() == sorted(rows["x"][rows["x"] >= 3])
    assert db.query(name, max=-1).to_numpy().dtype.names == ("epoch", *STORED)
    same(db.query(name, columns=STORED, limit=0).to_numpy(), ordered[:0])
    assert list(db.query(name, max=-1).to_pandas()) == ["epoch", *STORED]

    counts, edges = db.histogram(name, 7)
    assert counts.tolist() == np.histogram(rows["energy"].astype("f8"), edges)[0].tolist()
    assert db.quantiles(name, [0, 0.5]) == [0, ordered["energy"][len(rows) // 2 - 1]]


def test_an_epoch_is_described_as_the_command_describes_it(db, name, cli):
    epoch = db.write(name, 3, {"k": [1, np.nan], "id": [1, 2]}, key="k", id="id", placement="local")
    (listed,) = json.loads(cli("ls", name, "--json"))
    assert set(listed) == set(vars(epoch))
    for field in set(listed) - {"commit_time", "columns", "indexes", "min", "max"}:
        assert getattr(epoch, field) == listed[field], field
    assert listed["commit_time"].startswith(epoch.commit_time.strftime("%Y-%m-%dT%H:%M:%S"))


def test_track(db, name):
    steps = {step: particles(1000, step) for step in (0, 5, 10)}
    for step, rows in steps.items():
        db.write(name, step, rows, id="id")
    ids = [2**63 + 3, 2**63 - 2, -7, 2**64 - 1, 2**63 + 3]
    result = db.track(name, ids, epoch=(5, None))
    want = [(step, *row) for i in (498, 503) for step in (5, 10) for row in [steps[step][i].tolist()]]
    assert result.to_numpy().tolist() == want
    assert sorted(result.absent) == [-7, 2**64 - 1]
    assert db.track(name, steps[0]["id"][:2], epoch=0).to_pandas()["x"].tolist() == steps[0]["x"][:2].tolist()
    same(db.track(name, db.query(name, where="x > 99").to_numpy()["id"], columns=STORED).to_numpy(), steps[0][:0])
    with pytest.raises(sluice.InvalidError, match="integers"):
        db.track(name, np.array([1.5]))
    assert db.remove(name, epoch=(None, 5)) == [0, 5]


def test_more_ids_than_a_request_holds(db, name):
    db.write(name, 0, {"id": [3, 1_048_580]}, id="id")
    result = db.track(name, np.arange(1_048_600), columns="id")
    assert result.to_numpy()["id"].tolist() == [3, 1_048_580]
    assert len(result.absent) == 1_048_598


def test_large_integer_bounds_are_exact(db, name):
    epoch = db.write(name, 0, {"k": [1, 2**63 + 1, 2**63 + 2]}, key="k")
    assert (epoch.min, epoch.max) == (1, 2**63 + 2)
    assert db.query(name, min=2**63 + 2).to_numpy()["k"].tolist() == [2**63 + 2]


def test_every_type_as_the_command_reads_it(db, name, cli):
    columns = {t: np.array([np.iinfo(t).min, np.iinfo(t).max], t) for t in "i1 i2 i4 i8 u1 u2 u4 u8".split()}
    columns.update(
        k=[1, 2], f2=np.array([0.5, -2], "f2"), big=np.array([1.5, 3], ">f8"), flag=[True, False],
        text=["naïve 😀\0", ""], fixed=np.array(["a", "βγ"]), raw=np.array([b"x", "é".encode()]), some=[None, "b"],
        masked=np.ma.array([2**62 + 1, 5], mask=[False, True]),
    )
    db.write(name, 0, {**columns, "v": np.array([[1, 2, 3], [4, 5, 6]])}, key="k")
    want = {k: np.ma.array(v, object if k == "text" else None).tolist() for k, v in columns.items()}
    want.update(epoch=[0, 0], raw=["x", "é"], v_x=[1, 4], v_y=[2, 5], v_z=[3, 6])
    lines = [json.loads(line) for line in cli("query", name, "--output", "jsonl").splitlines()]
    assert {k: [line[k] for line in lines] for k in lines[0]} == want
    rows = db.query(name).to_numpy()
    assert {k: rows[k].tolist() for k in rows.dtype.names} == want
    db.write(name, 1, rows[list(rows.dtype.names[1:])], key="k")
    assert db.query(name, epoch=1, columns=["masked", "some"]).to_numpy().tolist() == [(2**62 + 1, None), (None, "b")]


def test_frames(db, name):
    frame = pd.DataFrame({
        "k": np.array([1, 2, 3], "f4"),
        "n": pd.array([2**63 + 1, None, 3], "UInt64"),
        "f": pd.array([None, 1.5, 2.5], "Float32"),
        "b": pd.array([True, False, None], "boolean"),
        "nan": [np.nan, np.inf, -0.0],
        "s": ["a", None, "c"],
    }, index=[7, 8, 9])
    texts = {"kind": pd.Categorical(["e", None, "e"]), "word": pd.array(["x", "y", None], "string")}
    db.write(name, 0, frame.assign(**texts), key="k")
    pd.testing.assert_frame_equal(db.query(name, columns=list(frame)).to_pandas(), frame.reset_index(drop=True))
    assert db.query(name, columns=list(texts)).to_numpy().tolist() == [("e", "x"), (None, "y"), ("e", None)]


def test_columns_that_some_epochs_lack_are_null(db, name):
    db.write(name, 0, {"k": [1]}, key="k")
    db.write(name, 1, {"k": [1], "extra": [9]}, key="k")
    assert db.query(name).to_numpy().tolist() == [(0, 1, None), (1, 1, 9)]


def test_long_texts_are_split_among_batches(db, name):
    texts = [str(i) * (300_000 if i % 3 else 1) for i in range(10)] * 10
    db.write(name, 0, {"k": np.arange(100), "s": np.array(texts, object)}, key="k")
    assert db.query(name).to_numpy()["s"].tolist() == texts


def test_no_python_runs_for_each_row(db, name):
    count, lines = 100_000, 0
    rows = {"k": np.arange(count), "s": np.arange(count).astype(str).astype(object), "m": np.ma.masked_less(range(count), 5)}

    def trace(*_):
        nonlocal lines
        lines += 1
        return trace

    sys.settrace(trace)
    try:
        db.write(name, 0, rows, key="k")
        array, frame = db.query(name).to_numpy(), db.query(name).to_pandas()
    finally:
        sys.settrace(None)
    assert array["s"].tolist() == frame["s"].tolist() == rows["s"].tolist()
    assert lines < count


def test_pieces_commit_together_or_not_at_all(db, name):
    rows = particles(1000)
    with pytest.raises(ZeroDivisionError):
        with db.writer(name, 0, key="energy") as writer:
            writer.write(rows)
            1 / 0
    with pytest.raises(sluice.InvalidError, match="the first had energy:float32"):
        with db.writer(name, 0, key="energy") as writer:
            writer.write(rows)
            with pytest.raises(sluice.InvalidError):
                writer.write({"energy": [1.0], "id": rows["id"][:1], "x": [2.0]})
    with pytest.raises(sluice.NotFoundError):
        db.count(name)
    with db.writer(name, 0, key="energy") as writer:
        writer.write(rows[::2])
        writer.write({k: rows[k][1::2] for k in reversed(STORED)})
    assert writer.epoch.rows == 1000
    same(db.query(name, columns=STORED).to_numpy(), rows[np.argsort(rows["energy"])])

    with pytest.raises(sluice.ExistsError):
        db.write(name, 0, rows, key="energy")
    assert db.write(name, 0, rows[:0], key="energy", replace=True).rows == 0


@pytest.mark.parametrize("rows, message", [
    (np.zeros((3, 2)), "name the columns"),
    ({}, "no columns"),
    ({"k": [1, 2], "x": [1]}, "x has 1 values, but k has 2"),
    ({"k": [1], "z": [1j]}, "z is complex128"),
    ({"k": [1], "t": np.array(["2020"], "M8[s]")}, "t is datetime64"),
    ({"k": [1, 2], "s": ["a", 5]}, "neither text nor None"),
    ({"k": [1], "s": np.array([b"\xff"])}, "not UTF-8"),
    ({"k": [1], "s": np.array([b"\xe9"])}, "not UTF-8"),
    ({"k": [-1, 2**63]}, "neither int64 nor uint64"),
    ({"k": [1, 2], "n": [[-1, 2**63], [1, 2]]}, "neither int64 nor uint64"),
    ({"k": [2**53 + 1, float("nan")]}, "a float would round"),
    ({"x": [1]}, 'no column "k"'),
])
def test_bad_rows(db, rows, message):
    with pytest.raises(sluice.InvalidError, match=message):
        db.write("bad", 0, rows, key="k")
    with pytest.raises(sluice.NotFoundError):
        db.count("bad")


def test_bad_queries(db, name):
    db.write(name, 0, {"k": [1]}, key="k")
    for wrong in dict(where="k >"), dict(columns="nope"), dict(min=np.nan), dict(epoch=1.5), dict(limit=-1):
        with pytest.raises(sluice.InvalidError):
            db.query(name, **wrong)
    result = db.query(name)
    result.to_numpy()
    with pytest.raises(sluice.InvalidError, match="taken already"):
        result.to_pandas()
