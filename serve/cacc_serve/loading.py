"""Open a controller file in onnxruntime, and refuse one that breaks the contract."""

import hashlib
import os
from pathlib import Path

# Read as onnxruntime loads: a vehicle's computer reports to nobody.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

from cacc_serve.contract import METADATA_KEY, Contract, ContractError

MAX_FILE_BYTES = 512_000_000

# Examples cannot reach every weight, so a file ends with a digest of all that comes before it.
# These bytes make the digest one more `metadata_props` entry of the ONNX model.
_SEAL = b"\x72\x4f\x0a\x0bcacc_sha256\x12\x40"
_DIGEST_BYTES = 64
# Some files declare IR version 10 and use nothing beyond 8, the newest that onnxruntime 1.16 takes.
_IR_10, _IR_8 = b"\x08\x0a", b"\x08\x08"
_TOO_NEW = ("Unsupported model IR version", "under development")


def sealed(model: bytes) -> bytes:
    """A serialised model with its digest appended."""
    return model + _SEAL + hashlib.sha256(model).hexdigest().encode()


def open_session(path: Path) -> tuple[onnxruntime.InferenceSession, Contract]:
    return open_model(read_model(path))


def open_model(model: bytes) -> tuple[onnxruntime.InferenceSession, Contract]:
    session = start_session(model)
    metadata = session.get_modelmeta().custom_metadata_map
    if METADATA_KEY not in metadata:
        raise ContractError(
            "it is an ONNX model with no cacc metadata. Write it from its torch module with "
            "cacc.export_policy(module, task)"
        )
    contract = Contract.from_json(metadata[METADATA_KEY])
    _check_graph(session, contract)
    _check_digest(model)
    return session, contract


def start_session(model: bytes) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # threads only add latency
    options.log_severity_level = 4
    # No file can be found below this, so weights kept in other files are never read.
    options.add_session_config_entry(
        "session.model_external_initializers_file_folder_path", os.devnull
    )
    if model.startswith(_IR_10):
        model = _IR_8 + model[len(_IR_10) :]
    try:
        return onnxruntime.InferenceSession(
            model, options, providers=["CPUExecutionProvider"], enable_fallback=False
        )
    except Exception as error:  # onnxruntime's errors share no narrower base
        if "external" in str(error).lower() or os.devnull in str(error):
            raise ContractError("it refers to other files. Export it as a single file") from None
        if any(words in str(error) for words in _TOO_NEW):
            raise ContractError(
                f"onnxruntime {onnxruntime.__version__} is too old for it. Upgrade that"
            ) from None
        raise ContractError("it is damaged, or is not an ONNX model. Copy it again") from None


def read_model(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise ContractError("there is no such file. Check the path")
        if path.stat().st_size > MAX_FILE_BYTES:
            raise ContractError(f"it is larger than {MAX_FILE_BYTES // 10**6} MB. Check the path")
        return path.read_bytes()
    except OSError as error:
        raise ContractError(f"{error.strerror}. Check the file's permissions") from None


def _check_digest(model: bytes) -> None:
    body = model[: -len(_SEAL) - _DIGEST_BYTES]
    if sealed(body) != model:
        raise ContractError("it is damaged, cut short, or was changed after export. Copy it again")


def _check_graph(session: onnxruntime.InferenceSession, contract: Contract) -> None:
    wanted = {"observation": ("tensor(float)", [len(contract.observation)])}
    if contract.horizon is not None:
        wanted["step"] = ("tensor(int64)", [])
    if contract.state_size:
        wanted["state"] = ("tensor(float)", [contract.state_size])
    inputs = {one.name: (one.type, one.shape[1:]) for one in session.get_inputs()}
    outputs = {one.name: (one.type, one.shape[1:]) for one in session.get_outputs()}
    promised = {name: ("tensor(float)", [width]) for name, width in contract.output_widths.items()}
    if inputs != wanted or any(outputs.get(name) != form for name, form in promised.items()):
        raise ContractError("its inputs and outputs differ from its metadata. Export it again")
