from pathlib import Path

import h5py
import numpy as np
import pytest

import sluice
from sluice.__main__ import main

REAL = Path(__file__).parents[3] / "shared" / "data" / "hdf5"
real = pytest.mark.skipif(not REAL.exists(), reason="the real inputs, which are not part of the repository, are absent")


@pytest.fixture
def ingest(db, name, capsys, monkeypatch):
    """Runs the command against the tests' server, and returns what it said."""
    monkeypatch.setattr("sluice.__main__.open", lambda _: sluice.Client(db._channel))
    monkeypatch.setattr(sluice.Client, "close", lambda _: None)

    def run(*args, status=0):
        got = main(["ingest", name, *map(str, args)])
        said = capsys.readouterr().err
        assert got == status, said
        return said

    return run


@real
def test_real_gadget(db, name, ingest):
    ingest(REAL / "snapshot_010.hdf5", REAL / "snapshot_000.hdf5", "--key", "coordinates_x")
    assert [(e.epoch, e.key, e.id) for e in db.epochs(name)] == [(n, "Coordinates_x", "ParticleIDs") for n in (0, 10)]
    for epoch in 0, 10:
        got = np.sort(db.query(name, epoch=epoch).to_numpy(), order="ParticleIDs")
        assert len(got) == 60_000 and len(got.dtype) == 10
        with h5py.File(REAL / f"snapshot_{epoch:03}.hdf5") as file:
            for kind in 1, 2:
                rows, group = got[got["PartType"] == kind], file[f"PartType{kind}"]
                order = np.argsort(group["ParticleIDs"][:])
                assert np.array_equal(rows["ParticleIDs"], group["ParticleIDs"][:][order])
                assert set(rows["Masses"]) == {file["Header"].attrs["MassTable"][kind]}
                for record in "Coordinates", "Velocities":
                    assert np.array_equal(np.stack([rows[f"{record}_{a}"] for a in "xyz"], 1), group[record][:][order])


@real
@pytest.mark.parametrize("path, places", [
    ("bmad_particles.h5", {1: "data/00001/particles"}),
    ("astra_particles.h5", {0: "screen/0", 1: "screen/1"}),
])
def test_real_openpmd(db, name, ingest, path, places):
    assert "--si" in ingest(REAL / path, "--key", "momentum_z")
    assert [e.epoch for e in db.epochs(name)] == list(places)
    with h5py.File(REAL / path) as file:
        for epoch, place in places.items():
            count, want = int(np.ravel(file[place].attrs["numParticles"])[0]), {}

            def add(key, item):
                if isinstance(item, h5py.Dataset) or "value" in item.attrs:
                    values = item[:] if isinstance(item, h5py.Dataset) else np.repeat(item.attrs["value"], count)
                    want[key.replace("/", "_")] = values.tolist()

            file[place].visititems(add)
            got = db.query(name, epoch=epoch).to_numpy()
            assert set(got.dtype.names) == {"epoch", *want}
            assert sorted(got[list(want)].tolist()) == sorted(zip(*want.values()))


def gadget(path, gas, halo, totals, files):
    with h5py.File(path, "w") as file:
        file.create_group("Header").attrs.update(
            NumPart_ThisFile=[len(gas), len(halo)], NumPart_Total=totals, MassTable=[0, 0.1], NumFilesPerSnapshot=files
        )
        for kind, ids in enumerate([gas, halo]):
            if ids:
                file[f"PartType{kind}/ParticleIDs"] = np.array(ids, ">u8")
        if gas:
            file["PartType0/Masses"] = np.array(gas, "f4")
            file["PartType0/Metals"] = np.outer(gas, [1, 2, 3, 4])


def test_a_gadget_snapshot_in_several_files(db, name, ingest, tmp_path, monkeypatch):
    monkeypatch.setattr("sluice.hdf5._snapshot._CHUNK_BYTES", 1)
    first, second = tmp_path / "snap_007.0.hdf5", tmp_path / "snap_007.1.hdf5"
    gadget(first, [1, 2], [2**63], [2, 2], 2)
    assert "snap_007.1.hdf5 is missing; nothing was stored" in ingest(first, status=1)
    gadget(second, [], [5, 6], [2, 2], 2)
    assert "lists 2 particles of type 1, but there are 3" in ingest(first, status=1)
    gadget(second, [], [5], [2, 2], 2)
    ingest(tmp_path)
    got = db.query(name, by="ParticleIDs", columns=["epoch", "PartType", "ParticleIDs", "Masses", "Metals_3"]).to_numpy()
    assert got.tolist() == [(7, 0, 1, 1, 4), (7, 0, 2, 2, 8), (7, 1, 5, 0.1, None), (7, 1, 2**63, 0.1, None)]
    assert "--replace" in ingest(first, status=1)
    assert "skipped" in ingest(first, "--skip-existing")
    ingest(second, "--replace", "--species", "PartType1")
    assert db.count(name) == 2


def test_a_redshift_in_the_name_is_not_the_epoch(db, name, ingest, tmp_path):
    for stem in "snap_012_z003p017", "snap_028_z000p000", "L100N256_0040":
        gadget(tmp_path / f"{stem}.hdf5", [1], [2], [1, 1], 1)
    ingest(tmp_path)
    assert [e.epoch for e in db.epochs(name)] == [12, 28, 40]


def openpmd(path):
    with h5py.File(path, "w") as file:
        file.attrs.update(openPMD=b"1.1.0", basePath=b"/data/%T/", particlesPath=b"particles/")
        file["data/50/meshes/E"] = np.zeros(3)
        for step in 100, 20:
            for number, species in enumerate(["e", "ions"]):
                group = file.create_group(f"data/{step}/particles/{species}")
                group["id"] = np.array([1, 2], "u8") + 10 * number
                group["position/x"] = np.array([0.5, step], "f4")
                group["position/x"].attrs["unitSI"] = 2.0
                group.create_group("positionOffset/x").attrs.update(value=3, shape=[2], unitSI=10.0)
                group["particlePatches/numParticles"] = [2]
        file["data/20/particles/e/summary"] = [1, 2, 3]


def test_openpmd_species_and_units(db, name, ingest, tmp_path):
    openpmd(path := tmp_path / "run.h5")
    assert "e/summary has 3 values, but there are 2 particles; leave it out with --exclude summary" in ingest(path, status=1)
    ingest(path, "--exclude", "summary")
    assert [e.epoch for e in db.epochs(name)] == [20, 100]
    got = db.track(name, [2, 11], epoch=100, columns=["species", "position_x", "positionOffset_x"])
    assert got.to_numpy().tolist() == [("e", 100, 3), ("ions", 0.5, 3)]
    ingest(path, "--species", "ions", "--si", "--key", "position_x", "--replace")
    assert db.query(name, epoch=20).to_numpy().tolist() == [(20, 11, 31, "ions"), (20, 12, 70, "ions")]
    assert "it has e, ions" in ingest(path, "--species", "muons", status=1)
    assert "the columns are id, position_x" in ingest(path, "--species", "ions", "--key", "x", status=1)


def test_other_files(ingest, tmp_path):
    assert "no such file" in ingest(tmp_path / "absent.h5", status=1)
    assert "holds no .h5" in ingest(tmp_path, status=1)
    h5py.File(path := tmp_path / "empty.h5", "w").close()
    assert "neither a Gadget snapshot" in ingest(path, status=1)
    openpmd(path)
    path.write_bytes(path.read_bytes()[:3000])
    assert "empty.h5 is damaged" in ingest(path, status=1)
