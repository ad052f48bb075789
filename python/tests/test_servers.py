import os
import shutil
import socket
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from conftest import BINARY

import sluice


def servers_of(directory):
    def command(process):
        try:
            return (process / "cmdline").read_bytes()
        except OSError:
            return b""

    return [p for p in Path("/proc").glob("[0-9]*") if f"--data={directory}\0".encode() in command(p)]


def until(condition):
    deadline = time.monotonic() + 120
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def test_a_directory_that_the_command_wrote(tmp_path, cli):
    dump = "ITEM: TIMESTEP\n7\nITEM: NUMBER OF ATOMS\n2\nITEM: ATOMS id element ke\n1 Cu 2.5\n2 O 0.5\n"
    cli("ingest", "run", "-", "--key", "ke", input=dump, data=tmp_path)
    with sluice.open(tmp_path) as db, sluice.open(tmp_path) as other:
        assert db.query("run").to_numpy().tolist() == [(7, 2, "O", 0.5), (7, 1, "Cu", 2.5)]
        db.write("run", 8, {"ke": [1.0]}, key="ke")
        assert other.count("run") == 3
        assert len(servers_of(tmp_path)) == 2
    assert not servers_of(tmp_path)
    with pytest.raises(sluice.InvalidError, match="closed"):
        db.count("run")


def test_the_server_does_not_outlive_python(tmp_path):
    script = "import os, sluice, sys; db = sluice.open(sys.argv[1]); db.epochs(); os.kill(os.getpid(), 9)"
    assert subprocess.run([sys.executable, "-c", script, tmp_path]).returncode == -9
    until(lambda: not servers_of(tmp_path))


def test_failures_to_open(tmp_path):
    with pytest.raises(sluice.UnavailableError, match="SLUICE_BINARY"):
        sluice.open(tmp_path, binary=tmp_path / "absent")
    with pytest.raises(sluice.UnavailableError, match="did not start"):
        sluice.open(tmp_path, binary="false")
    with pytest.raises(sluice.InvalidError, match="not a directory"):
        sluice.open(__file__)


def test_tokens_and_tls(tmp_path, monkeypatch):
    subprocess.run(
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test "
        "-addext subjectAltName=IP:127.0.0.1 -keyout key -out cert".split(), cwd=tmp_path, check=True, capture_output=True,
    )
    (tmp_path / "write").write_text("w" * 20 + "\n")
    (tmp_path / "read").write_text("r" * 20 + "\n")
    flags = "--listen 127.0.0.1:0 --token-file write --read-token-file read --tls-cert cert --tls-key key".split()
    with subprocess.Popen([BINARY, "serve", "all", *flags], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as daemon:
        try:
            addr = next(line for line in daemon.stderr if "msg=serving" in line).split("addr=")[1].split()[0]
            monkeypatch.setenv("SLUICE_TLS_CA", str(tmp_path / "cert"))
            with socket.socket() as deaf:
                deaf.bind(("127.0.0.1", 0))
                monkeypatch.setenv("SLUICE_ADDR", f"127.0.0.1:{deaf.getsockname()[1]},{addr}")
                with sluice.connect(token_file=tmp_path / "write") as db:
                    db.write("run", 0, {"k": [1]}, key="k")
            with sluice.connect(addr, token="r" * 20) as db:
                assert db.count("run") == 1
                with pytest.raises(sluice.DeniedError):
                    db.write("run", 1, {"k": [1]}, key="k")
            with pytest.raises(sluice.UnauthenticatedError):
                sluice.connect(addr, token="x" * 20).count("run")
            monkeypatch.delenv("SLUICE_TLS_CA")
            with pytest.raises(sluice.UnauthenticatedError, match="TLS"):
                sluice.connect(addr, token="w" * 20)
        finally:
            daemon.terminate()


def test_a_server_that_dies_fails_the_writer(tmp_path):
    with sluice.open(tmp_path) as db:
        with pytest.raises(sluice.UnavailableError):
            with db.writer("run", 0, key="k") as writer:
                writer.write({"k": [1]})
                os.kill(int(servers_of(tmp_path)[0].name), 9)


def test_one_writer_for_each_mpi_rank(tmp_path, cli):
    script = """
        import sys, numpy, sluice
        from mpi4py.MPI import COMM_WORLD as comm
        with sluice.open(sys.argv[1], comm=comm) as db:
            rows = {"k": numpy.arange(comm.rank, 3000, comm.size)}
            epoch = db.write("run", 0, rows, key="k", comm=comm)
            assert (epoch.rows, epoch.writers) == (3000, 3)
            try:
                db.write("run", 1, {"k": [1j]} if comm.rank == 1 else rows, key="k", comm=comm)
                sys.exit("a rank failed, and this one did not hear")
            except sluice.InvalidError as error:
                assert "complex" in str(error)
            with db.writer("run", 1, key="k", comm=comm) as writer:
                if comm.rank == 2:
                    writer.write({"k": [-1]})
    """
    subprocess.run(
        [shutil.which("mpirun"), "-np", "3", sys.executable, "-m", "mpi4py", "-c", textwrap.dedent(script), tmp_path],
        check=True, timeout=300, env={
            **os.environ, "OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
            "OMPI_MCA_rmaps_base_oversubscribe": "1", "OMPI_MCA_btl": "self,vader", "OMPI_MCA_plm_rsh_agent": "false",
        },
    )
    keys = cli("query", "run", "--columns", "k", "--output", "csv", data=tmp_path).split()
    assert keys == ["k", *map(str, range(3000)), "-1"]
