"""A one-node Slurm and a SeaweedFS store, on loopback, with all their files in one folder."""

import getpass
import json
import os
import secrets
import shutil
import socket
import subprocess
from contextlib import ExitStack, suppress
from pathlib import Path

import boto3
import psutil
import pytest
from botocore.config import Config
from botocore.exceptions import BotoCoreError, ClientError

from tests.jobs.support import wait_until

HOST = "127.0.0.1"


def free_ports(count):
    with ExitStack() as stack:
        bound = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in bound]


def addresses(processes):
    """Where they listen."""
    found = set()
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            found |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    return found


class Daemons:
    def __init__(self, folder):
        self.folder, self.running = folder, []

    def launch(self, program, *arguments):
        path = shutil.which(program, path=f"{os.environ['PATH']}:/usr/sbin")
        if path is None:
            pytest.fail(f"{program} is not installed: run these tests with make test-services")
        with (self.folder / f"{program}.log").open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            process = psutil.Popen([path, *map(str, arguments)], cwd=self.folder, **streams)
        self.running.append(process)

    def kill(self):
        while self.running:
            process = self.running.pop()
            process.kill()
            process.wait()


class Store(Daemons):
    """`writer` may do anything. `reader` may fetch objects, and not list them."""

    def __init__(self, folder):
        super().__init__(folder)
        self._ports = free_ports(8)
        self.url = f"http://{HOST}:{self._ports[-1]}"
        self.secret = f"SECRET{secrets.token_hex(8)}"
        rights = {"writer": ["Admin", "Read", "List", "Write"], "reader": ["Read"]}
        identities = [
            {"name": n, "credentials": [{"accessKey": n, "secretKey": self.secret}], "actions": a}
            for n, a in rights.items()
        ]
        (folder / "users.json").write_text(json.dumps({"identities": identities}))

    def options(self, user="writer"):
        return {"endpoint_url": self.url, "key": user, "secret": self.secret}

    def start(self):
        parts = ("master", "volume", "filer", "s3")
        names = [f"{part}.port{kind}" for part in parts for kind in (".grpc", "")]
        flags = dict(zip(names, self._ports, strict=True)) | {
            "dir": self.folder,
            "ip": HOST,
            "ip.bind": HOST,
            "master.telemetry": "false",
            "master.electionTimeout": "1s",
            "master.volumeSizeLimitMB": 64,
            "volume.max": 100,
            "volume.minFreeSpace": 0,
            "filer.localSocket": "filer.socket",
            "s3": "true",
            "s3.config": "users.json",
            "s3.localSocket": "s3.socket",
            "s3.port.iceberg": 0,
        }
        self.launch("weed", "server", *(f"-{name}={value}" for name, value in flags.items()))

    def kill(self):
        super().kill()
        # No flag moves these into its folder.
        for port in self._ports:
            for left in Path("/tmp").glob(f"seaweedfs-*-grpc-{port}.sock"):
                left.unlink()

    def wait(self):
        client = boto3.client(
            "s3",
            endpoint_url=self.url,
            aws_access_key_id="writer",
            aws_secret_access_key=self.secret,
            config=Config(retries={"max_attempts": 0}),
        )

        def takes_objects():
            try:
                if not client.list_buckets()["Buckets"]:
                    client.create_bucket(Bucket="scenes")
                return client.put_object(Bucket="scenes", Key="ready", Body=b"yes")
            except (BotoCoreError, ClientError):
                return False

        wait_until(takes_objects, *self.running)


class Slurm(Daemons):
    """It runs as whoever runs the tests. Its commands find it through SLURM_CONF."""

    def __init__(self, folder):
        super().__init__(folder)
        self.conf = folder / "slurm.conf"

    def start(self):
        folder, user = self.folder, getpass.getuser()
        # Slurm listens at the address of the host's name, or else on every interface.
        node, address = socket.gethostname(), socket.gethostbyname(socket.gethostname())
        if not address.startswith("127."):
            pytest.fail(f"Slurm would listen on {address}: map {node} to {HOST} in /etc/hosts")
        node, ports = node.partition(".")[0], free_ports(2)
        (folder / "key").touch(0o600)
        (folder / "key").write_bytes(secrets.token_bytes(128))
        settings = {
            "ClusterName": "nlxr",
            "SlurmctldHost": f"{node}({address})",
            "SlurmctldPort": ports[0],
            "SlurmdPort": ports[1],
            "CommunicationParameters": "NoInAddrAny,NoCtldInAddrAny",
            "SlurmUser": user,
            "SlurmdUser": user,
            "AuthInfo": f"socket={folder}/munge",
            "StateSaveLocation": folder / "state",
            "SlurmdSpoolDir": folder / "spool",
            "SlurmctldPidFile": folder / "slurmctld.pid",
            "SlurmdPidFile": folder / "slurmd.pid",
            "MailProg": shutil.which("true"),
            "ProctrackType": "proctrack/linuxproc",
            "TaskPlugin": "task/none",
            "SelectType": "select/cons_tres",
            "SelectTypeParameters": "CR_CPU",
            "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
            "KillWait": 1,
            # The node declares more than the machine may have.
            "SlurmdParameters": "config_overrides",
            "NodeName": f"{node} NodeAddr={address} CPUs=4 RealMemory=16000",
            "PartitionName": "main Nodes=ALL Default=YES State=UP",
        }
        self.conf.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        files = {"key-file": "key", "socket": "munge", "pid-file": "pid", "seed-file": "seed"}
        flags = [f"--{flag}={folder / name}" for flag, name in files.items()]
        # Without --force it refuses a socket in a private folder.
        self.launch("munged", "--foreground", "--force", *flags)
        wait_until((folder / "munge").exists, *self.running)
        self.launch("slurmctld", "-D", "-f", self.conf)
        self.launch("slurmd", "-D", "-f", self.conf, "-N", node)
        wait_until(lambda: "idle" in self.ask("sinfo", "-h", "-o", "%T").split(), *self.running)

    def ask(self, *command):
        environment = {**os.environ, "SLURM_CONF": str(self.conf)}
        return subprocess.run(command, env=environment, capture_output=True, text=True).stdout

    def jobs(self, states="all"):
        """The state of each job, by its number."""
        listed = self.ask("squeue", "-h", "-o", "%i %T", "-t", states)
        return dict(line.split() for line in listed.splitlines())

    def processes(self, job):
        lines = self.ask("scontrol", "listpids", job).splitlines()[1:]
        return [psutil.Process(int(line.split()[0])) for line in lines]

    def empty(self):
        self.ask("scancel", "--full", "--signal=KILL", "--partition=main")
        self.ask("scancel", "--partition=main")
        wait_until(lambda: not self.jobs("PENDING,RUNNING,COMPLETING"))
