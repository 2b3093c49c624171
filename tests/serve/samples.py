"""An observation of the platoon task, and controller files with edited metadata."""

import json

import onnx

from cacc_serve.loading import sealed

NAMED = {"gap_error": 1.5, "speed_error": -1, "accel": 0, "lead_accel": 0.2, "lead_command": 2.6}
ROW = list(NAMED.values())


def edited(source, path, **changes):
    """A copy with other metadata and a digest to match."""
    model = onnx.load(source)
    contract = next(json.loads(one.value) for one in model.metadata_props if one.key == "cacc")
    onnx.helper.set_model_props(model, {"cacc": json.dumps(contract | changes)})
    path.write_bytes(sealed(model.SerializeToString()))
    return path
