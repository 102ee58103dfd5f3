"""Small ONNX files whose outputs can be worked out by hand."""

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

TYPES = {np.float32: TensorProto.FLOAT, np.float64: TensorProto.DOUBLE}


def write(path, nodes, inputs, outputs, constants=None, dtype=np.float32, **saving):
    """`inputs` maps each name to its shape."""
    graph = helper.make_graph(
        nodes,
        "test",
        [helper.make_tensor_value_info(name, TYPES[dtype], shape) for name, shape in inputs.items()],
        [helper.make_tensor_value_info(name, TYPES[dtype], None) for name in outputs],
        [numpy_helper.from_array(np.asarray(value), name) for name, value in (constants or {}).items()],
    )
    domains = [helper.make_opsetid(domain, 1) for domain in {node.domain for node in nodes} - {""}]
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17), *domains], ir_version=9)
    onnx.save(model, path, **saving)
    return path


def peak_model(path, shape=("batch", 1, "time"), dtype=np.float32, levels=(120, 70), gains=(5, 2), **saving):
    """Its output `bp` is `levels` plus `gains` times the wave's highest value, and `lowest` is its lowest value."""
    nodes = [
        helper.make_node("Flatten", ["ppg"], ["flat"], axis=min(1, len(shape) - 1)),
        helper.make_node("ReduceMax", ["flat"], ["peak"], axes=[1]),
        helper.make_node("ReduceMin", ["flat"], ["lowest"], axes=[1]),
        helper.make_node("Mul", ["peak", "gains"], ["scaled"]),
        helper.make_node("Add", ["scaled", "levels"], ["bp"]),
    ]
    constants = {"levels": np.array(levels, dtype), "gains": np.array(gains, dtype)}
    return write(path, nodes, {"ppg": shape}, ["bp", "lowest"], constants, dtype, **saving)


def one_step(path, operator="Identity", shape=("batch", "time"), output="out", **attributes):
    return write(
        path, [helper.make_node(operator, ["ppg"], [output], **attributes)], {"ppg": shape}, [output]
    )
