"""XGI's older JSON, which has every id as a string."""

from noah_jax.errors import InputError
from noah_jax.io.assemble import Source, source_of_records
from noah_jax.io.file import File
from noah_jax.io.formats.claims import CERTAIN, Claim
from noah_jax.io.labels import label_rows, parse_id
from noah_jax.io.marks import with_records


def claim(file: File) -> Claim | None:
    return CERTAIN if isinstance(file.document, dict) and "edge-dict" in file.document else None


def read(file: File) -> Source:
    document = file.document if isinstance(file.document, dict) else {}
    edges, nodes = document.get("edge-dict"), document.get("node-data", {})
    is_valid = isinstance(edges, dict) and all(isinstance(members, list) for members in edges.values())
    if not (is_valid and isinstance(nodes, dict) and all(isinstance(record, dict) for record in nodes.values())):
        raise InputError(f"{file.path}: is not XGI's JSON of an undirected hypergraph; save it with xgi.write_hif")
    assert isinstance(edges, dict)
    if not all(type(member) in (int, str) for members in edges.values() for member in members):
        raise InputError(f"{file.path}: a member is neither a string nor an integer; correct the file")
    labelled = label_rows(str(file.path), ([parse_id(str(member)) for member in members] for members in edges.values()))
    about = about if isinstance(about := document.get("edge-data"), dict) else {}
    of_edges = [record if isinstance(record := about.get(name), dict) else {} for name in edges]
    labelled = with_records(labelled._replace(names=list(map(parse_id, edges))), of_edges, file.options, file.notes)
    return source_of_records(labelled, {parse_id(name): record for name, record in nodes.items()}, file.notes)
