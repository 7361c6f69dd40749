"""What instrec takes from timm, imported without the W&B that timm would load unasked."""

import sys

_hidden = "wandb" not in sys.modules
if _hidden:
    sys.modules["wandb"] = None  # type: ignore[assignment]
try:
    import timm
    from timm.layers import build_sincos2d_pos_embed
    from timm.models.swin_transformer import PatchMerging, SwinTransformerBlock
    from timm.models.vision_transformer import Block
    from timm.optim import muon
finally:
    if _hidden:
        del sys.modules["wandb"]

__all__ = [
    "Block",
    "PatchMerging",
    "SwinTransformerBlock",
    "build_sincos2d_pos_embed",
    "muon",
    "timm",
]
