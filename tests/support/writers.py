"""One labelled network, written in every format, by other people's writers where there is one."""

import gzip
import io
import json
import zipfile

import h5py
import networkx as nx
import numpy as np
import pandas as pd
from nibabel import cifti2
from scipy import io as scipy_io
from scipy import sparse

from tests.support.networks import as_csv, random_matrix

MATRIX = random_matrix(5, 12)
LABELS = [
    f"{side} {region}"
    for region in ("Insula", "Cuneus", "Thalamus", "Putamen", "Caudate", "Amygdala")
    for side in ("Left", "Right")
]
FRAME = pd.DataFrame(MATRIX, LABELS, LABELS)
GRAPH = nx.from_pandas_adjacency(FRAME)
NUMBERED = nx.from_numpy_array(MATRIX)
EDGES = nx.to_pandas_edgelist(GRAPH)


def written(write, *arguments, **options):
    stream = io.BytesIO()
    write(stream, *arguments, **options)
    return stream.getvalue()


def by_networkx(write, graph=GRAPH, **options):
    return written(lambda stream: write(graph, stream, **options))


def records(line, first=0, head=""):
    rows = (line.format(i + first, j + first, w) for i, j, w in NUMBERED.edges(data="weight"))
    return (head + "\n".join(rows) + "\n").encode()


def mat73(**variables):
    stream = io.BytesIO()
    with h5py.File(stream, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if sparse.issparse(value):
                item, value = file.create_group(name), sparse.csc_array(value)
                item.attrs["MATLAB_sparse"] = value.shape[0]
                item["data"], item["ir"] = value.data, value.indices.astype("u8")
                item["jc"] = value.indptr.astype("u8")
            else:
                item = file.create_dataset(name, data=value.T)
            item.attrs["MATLAB_class"] = np.bytes_("double")
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + stream.getvalue()[128:]


def pconn():
    models = [
        (label, cifti2.BrainModelAxis.from_surface([vertex], 12, "cortex_left"))
        for vertex, label in enumerate(LABELS)
    ]
    parcels = cifti2.ParcelsAxis.from_brain_models(models)
    return cifti2.Cifti2Image(MATRIX, (parcels, parcels)).to_bytes()


def zipped(members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return stream.getvalue()


def workbook(**sheets):
    stream = io.BytesIO()
    with pd.ExcelWriter(stream, engine="openpyxl") as writer:
        for name, frame in sheets.items():
            frame.to_excel(writer, sheet_name=name)
    return stream.getvalue()


def text(content):
    return content.encode()


_BY_POSITION = {
    "nodes": [{"name": label} for label in LABELS],
    "links": [{"source": i, "target": j, "value": w} for i, j, w in NUMBERED.edges(data="weight")],
}
_ROWS = [[repr(cell) for cell in row] for row in MATRIX.tolist()]

FILES = {
    "matrix: bare": as_csv(MATRIX),
    "matrix: FSL": text("".join("  ".join(row) + "  \n" for row in _ROWS)),
    "matrix: MRtrix": b"# command_history: tck2connectome\n" + as_csv(np.triu(MATRIX)),
    "matrix: BIDS": text(pd.DataFrame(MATRIX).to_csv(sep="\t", index=False)),
    "matrix: pandas numbering": text(pd.DataFrame(MATRIX).to_csv()),
    "matrix: named corner": text(pd.DataFrame(MATRIX).to_csv(index_label="roi")),
    "matrix: row numbers": text(pd.DataFrame(MATRIX).to_csv(header=False)),
    "matrix: R write.csv": text(FRAME.to_csv(quoting=2)),
    "matrix: R write.table": text(FRAME.to_csv(sep=" ", quoting=2, index_label=False)),
    "matrix: header only": text(FRAME.to_csv(index=False)),
    "matrix: row labels only": text(FRAME.to_csv(header=False)),
    "matrix: columns in another order": text(FRAME.iloc[:, ::-1].to_csv()),
    "matrix: blanks for zeros": text(FRAME.replace(0, np.nan).to_csv(index=False, header=False)),
    "matrix: blank lower half": text(FRAME.where(np.triu(MATRIX + 1, 1) > 0).to_csv()),
    "matrix: ragged lower": text("\n".join(" ".join(r[: i + 1]) for i, r in enumerate(_ROWS))),
    "matrix: ragged upper": text("\n".join(" ".join(r[i:]) for i, r in enumerate(_ROWS))),
    "matrix: spaces, decimal commas": as_csv(MATRIX).replace(b",", b" ").replace(b".", b","),
    "edgelist: plain": records("{} {} {}"),
    "edgelist: SNAP": records("{}\t{}\t{}", head="# Nodes: 12\n# FromNodeId\tToNodeId\tWeight\n"),
    "edgelist: KONECT": records("{} {}  {} 1234567890", 1, "% sym weighted\n% 40 12 12\n"),
    "edgelist: tabs and spaces": records("{}\t{} {}"),
    "edgelist: Gephi": records("{2},Undirected,{1},7,{0}", head="Weight,Type,Target,Id,Source\n"),
    "edgelist: unusual names": records("r{};r{};{}", head="von;nach;Fasern\n"),
    "edgelist: names with spaces": text(EDGES.to_csv(index=False, header=False)),
    "edgelist: pandas index": text(EDGES.to_csv()),
    "edgelist: NetworkX": by_networkx(nx.write_edgelist, NUMBERED),
    "npy": written(np.save, np.asfortranarray(MATRIX)),
    "npz": written(np.savez_compressed, labels=LABELS, affine=np.eye(4), fc=MATRIX),
    "npz: sparse": written(sparse.save_npz, sparse.csc_array(MATRIX)),
    "mat: v5": written(scipy_io.savemat, {"W": MATRIX, "names": LABELS}, do_compression=True),
    "mat: v5 sparse": written(scipy_io.savemat, {"W": sparse.csc_array(MATRIX)}),
    "mat: v5 struct": written(scipy_io.savemat, {"subject": {"age": 3, "W": MATRIX}}),
    "mat: v7.3": mat73(W=MATRIX, ages=np.ones((1, 12))),
    "mat: v7.3 sparse": mat73(W=sparse.csr_array(MATRIX)),
    "mtx: coordinate": written(scipy_io.mmwrite, sparse.coo_array(MATRIX)),
    "mtx: array": written(scipy_io.mmwrite, MATRIX),
    "graphml": by_networkx(nx.write_graphml),
    "gexf": by_networkx(nx.write_gexf),
    "gml": by_networkx(nx.write_gml),
    "pajek": by_networkx(nx.write_pajek),
    "pajek: matrix": text("*Vertices 12\n*Matrix\n" + "\n".join(map(" ".join, _ROWS))),
    "json: edges by id": text(json.dumps(nx.node_link_data(GRAPH, edges="edges"))),
    "json: links by position": text(json.dumps(_BY_POSITION)),
    "json: rows": text(json.dumps(MATRIX.tolist())),
    "xlsx: matrix": workbook(About=pd.DataFrame(["made in 2020"]), Data=FRAME),
    "xlsx: edges": workbook(Edges=EDGES),
    "cifti": pconn(),
}
FILES["matrix: gzip"] = gzip.compress(FILES["matrix: bare"])
FILES["matrix: zip"] = zipped({"README.txt": "hello", "a/b.csv": FILES["matrix: bare"]})
