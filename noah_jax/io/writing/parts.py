"""Each process writes its own parts to a folder that is marked unfinished. The first one then moves that into place."""

import contextlib
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path

from noah_jax.compute.processes import Processes
from noah_jax.compute.threads import in_order
from noah_jax.data.hypergraph import Hypergraph, events_of
from noah_jax.data.pieces import pieces_in
from noah_jax.data.shares import Division
from noah_jax.errors import InputError
from noah_jax.io.folder import ABOUT_FILE, PARTS_FOLDER, UNFINISHED_FILE
from noah_jax.io.formats.authors import NODES_FILE, PRIVACY_FILE, write_nodes
from noah_jax.io.writing.events import table_formatter
from noah_jax.io.writing.lines import line_formatter
from noah_jax.io.writing.replacing import about_copies, digests_of, write_record
from noah_jax.io.writing.staging import open_text, writing_to
from noah_jax.io.writing.write import CHUNK_MEMBERSHIPS


class StagedParts:
    """A folder in parts, in the making."""

    def __init__(self, folder: Path, division: Division, notice: str) -> None:
        self.folder, self.division, self._notice, self._ending = folder, division, notice, ".txt"

    def write(self, share: Hypergraph) -> None:
        """``share`` has this process's parts, one after the other. It returns when all processes have written."""
        processes, parts = self.division.processes, self.division.own_parts(share.overall.num_edges)
        with processes.failing_together(), writing_to(self.folder):
            events, start = events_of(share), 0
            self._ending = ".csv" if events.marks else ".txt"  # lines have no room for times and weights
            as_lines, written = line_formatter(share.node_ids), list(map(self._part, parts))
            for number, rows in parts.items():
                own_rows, start = range(start, start + len(rows)), start + len(rows)
                with open_text(self._part(number)) as file:
                    if events.marks:
                        file.writelines(
                            map(table_formatter(share, rows.start), events.pieces_in(own_rows, CHUNK_MEMBERSHIPS))
                        )
                    else:
                        file.writelines(in_order(as_lines, pieces_in(events.edges, own_rows, CHUNK_MEMBERSHIPS)))
            if is_last := processes.place == processes.size - 1:  # the first has other things to write
                write_nodes(self.folder, share)
                (self.folder / PARTS_FOLDER / "_SUCCESS").touch()
                others = (NODES_FILE, PRIVACY_FILE, f"{PARTS_FOLDER}/_SUCCESS")
                written += [path for name in others if (path := self.folder / name).exists()]
            own_digests = digests_of(self.folder, written)
        digests = dict(sorted(entry for own in processes.share(own_digests) for entry in own.items()))
        with processes.failing_together(), writing_to(self.folder):
            if is_last:
                encoding = share.encoding if share.columns else []
                write_record(self.folder / ABOUT_FILE, digests, encoding=encoding, **about_copies(share))

    def move_to(self, target: Path) -> None:
        """For the first process alone."""
        if not (self.is_ours() and all(self._part(number).exists() for number in range(self.division.num_parts))):
            raise InputError(f"{self.folder}: was changed while it was written; let only one command write there")
        self.folder.rename(target)
        (target / UNFINISHED_FILE).unlink()

    def is_ours(self) -> bool:
        marker = self.folder / UNFINISHED_FILE
        return marker.is_file() and marker.read_text() == self._notice

    def _part(self, number: int) -> Path:
        """All have as many digits, so that their names sort as their numbers do."""
        return (
            self.folder / PARTS_FOLDER / f"part-{number:0{max(len(str(self.division.num_parts - 1)), 5)}}{self._ending}"
        )


@contextlib.contextmanager
def staged_parts(target: Path, division: Division) -> Iterator[StagedParts]:
    """A temporary folder for ``target``. It replaces what a killed command has left, and is removed on a failure."""
    resolved, processes = target.resolve(), division.processes
    folder = resolved / "parts.unfinished" if resolved.is_dir() else resolved.with_name(f"{resolved.name}.unfinished")
    notice = processes.share(f"This folder is unfinished. It was begun by the command {uuid.uuid4().hex}.\n")[0]
    temporary = StagedParts(folder, division, notice)
    try:
        with processes.failing_together(), writing_to(target):
            _begin(folder, notice, processes)
        with processes.failing_together():
            if not temporary.is_ours():
                raise InputError(
                    f"{target}: process {processes.place} sees another place there; put --out on a shared disk"
                )
        yield temporary
    finally:
        if processes.place == 0 and temporary.is_ours():
            shutil.rmtree(folder, ignore_errors=True)


def _begin(folder: Path, notice: str, processes: Processes) -> None:
    if processes.place == 0:
        if (folder / UNFINISHED_FILE).exists():
            shutil.rmtree(folder)
        folder.mkdir(parents=True)
        (folder / UNFINISHED_FILE).write_text(notice)
        (folder / PARTS_FOLDER).mkdir()
