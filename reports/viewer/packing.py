"""Arrays and pictures as text for a page. templates/viewer/data.js unpacks them."""

import base64
import io
import zlib
from typing import Any

import numpy as np
from PIL import Image

_ARRAY_TYPES = {"<f4": "Float32Array", "<i4": "Int32Array", "|u1": "Uint8Array"}


def text_of(content: bytes) -> str:
    return base64.b64encode(content).decode()


def packed(values: Any, dtype: str = "<f4") -> dict[str, str]:
    """Noise holds no repeats, so the compressor does not search for any, which makes it several times faster."""
    compressor = zlib.compressobj(strategy=zlib.Z_HUFFMAN_ONLY)
    content = compressor.compress(np.ascontiguousarray(values, dtype).tobytes()) + compressor.flush()
    return {"type": _ARRAY_TYPES[dtype], "deflated": text_of(content)}


def jpeg(grey: np.ndarray, quality: int) -> bytes:
    buffer = io.BytesIO()
    Image.fromarray(grey).save(buffer, "JPEG", quality=quality)
    return buffer.getvalue()
