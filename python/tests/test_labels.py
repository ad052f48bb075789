import pytest

import sluice


def test_tables(db, name):
    table = db.table(name)
    assert "a" not in table
    model = {f"key{i:05}".encode(): bytes([i % 256]) * 1000 for i in range(5000)}
    table.update(model)
    table["é"] = model["é".encode()] = b""
    del table[b"key00003"], model[b"key00003"]
    assert list(table.scan()) == sorted(model.items())
    assert [key for key, _ in table.scan("key00001", "key00004")] == [b"key00001", b"key00002", b"key00004"]
    assert len(list(table.scan(prefix="key001", limit=7))) == 7
    assert (table.get("é"), table.get("absent")) == (b"", None)
    with pytest.raises(KeyError):
        table["absent"]
    with pytest.raises(sluice.InvalidError):
        table.put("k", 5)
    [info] = (info for info in db.tables() if info.name == name)
    assert (info.regions, info.volume_count, info.replicas, info.wanted_replicas, info.ack) == (1, 1, 1, 1, "last-write")
    table.drop()
    assert name not in [info.name for info in db.tables()]


def test_tags(db, name):
    for step in range(3):
        db.write(name, step, {"k": [step]}, key="k")
        db.tags.add(f"{name}/epoch={step}", {"phase": "plasma" if step else "gas", "seed": [step, "a=b"]})
    first, *others = (f"{name}/epoch={step}" for step in range(3))
    assert db.tags.get(first) == {"phase": ["gas"], "seed": ["0", "a=b"]}
    assert db.tags.search("phase=*asm*") == others
    assert db.tags.search("phase=plasma", "seed=2") == others[1:]
    assert db.query(name, tags="phase=pl*").to_numpy()["k"].tolist() == [1, 2]
    assert [e.epoch for e in db.epochs(name, tags="phase=pl*")] == [1, 2]
    assert db.tags.remove(first, {"seed": "a=b"}, names="phase") == 2
    assert db.tags.get(first) == {"seed": ["0"]}
    assert db.tags.clear(first) == 1
    assert db.tags.get(first) == {}


def test_tags_are_removed_as_they_were_given(db, name):
    tags = {"a=b": "c", "p": "x*", "q": r"\*"}
    db.tags.add(name, tags)
    assert db.tags.search(r"a\=b=c", r"p=x\*") == [name]
    assert db.tags.remove(name, {"p": "x"}, names="a") == 0
    assert db.tags.remove(name, tags) == 3
    assert db.tags.get(name) == {}
    for wrong in None, {}, "p=x":
        with pytest.raises(sluice.InvalidError, match="as a dict"):
            db.tags.remove(name, wrong)


def test_importing_tags(db):
    assert db.tags.import_((f"object{i % 5000}", "number", i % 5000) for i in range(5100)) == 5000
    assert db.tags.count("number=*7") == 500
    assert db.tags.search("number=499*", limit=2) == ["object499", "object4990"]
    with pytest.raises(ZeroDivisionError):
        db.tags.import_(("o", "n", 1 / i) for i in (1, 0))
