"""Small networks with weights, which there is something to quantise in."""

import numpy as np
import onnx
import onnx.numpy_helper
import onnx.parser


def network(graph, opset=17, **weights):
    model = onnx.parser.parse_model(f'<ir_version: 8, opset_import: ["" : {opset}]> graph {graph}')
    arrays = (onnx.numpy_helper.from_array(np.float32(array), name) for name, array in weights.items())
    model.graph.initializer.extend(arrays)
    return model


def strongest_colour(side=64, batch=1, opset=17):
    """A classifier of red, green and blue. `side` may be an axis's name."""
    spread = np.eye(32, 3)[..., None, None]
    return network(
        f"""(float[{batch},3,{side},{side}] x) => (float[{batch},3] logits) {{
            wide = Conv(x, spread) active = Relu(wide) mixed = Conv(active, mix) pooled = GlobalAveragePool(mixed)
            flat = Flatten(pooled) logits = MatMul(flat, pick) }}""",
        opset,
        spread=spread,
        mix=np.eye(32)[..., None, None],
        pick=np.eye(32, 3),
    )
