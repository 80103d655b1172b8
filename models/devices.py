"""What differs between the CPU and an accelerator."""

from collections.abc import Generator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import torch

from crowdgain.models.errors import TransientError


def device_at_hand(device: str) -> str:
    """A model that was trained on an accelerator runs on whichever this machine has."""
    here = torch.accelerator.current_accelerator(check_available=True)
    if device == "cpu" or here is None:
        return "cpu"
    kind, _, number = device.partition(":")
    exists = kind == here.type and int(number or 0) < torch.accelerator.device_count()
    return device if exists else here.type


@contextmanager
def seeded(seed: int, device: str = "cpu") -> Generator[None, None, None]:
    """Seed the CPU's generator and this device's, and give the caller both back as they were.

    `torch.manual_seed` would seed every accelerator for good.
    """
    place = torch.device(device)
    accelerators = [] if place.type == "cpu" else [place]
    with torch.random.fork_rng(accelerators):
        torch.default_generator.manual_seed(seed)
        for each in accelerators:
            state = torch.Generator(each).manual_seed(seed).get_state()
            torch.get_device_module(each).set_rng_state(state, each)
        yield


def has_bfloat16(device: torch.device) -> bool:
    """Whether it multiplies those numbers itself, and so is over twice as fast with them."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device) >= (8, 0)
    can: dict[str, Any] = getattr(torch.cpu, "get_capabilities", dict)()
    return device.type == "cpu" and any(can.get(name) for name in ("avx512_bf16", "amx_bf16"))


def needs_float16(device: torch.device) -> bool:
    """An older GPU has only these 16-bit numbers. They can overflow, so only training uses them."""
    return device.type == "cuda" and not has_bfloat16(device)


def mixed_precision(device: torch.device, is_training: bool = False) -> AbstractContextManager[Any]:
    if is_training and needs_float16(device):
        return torch.autocast(device.type, torch.float16)
    return torch.autocast(device.type, torch.bfloat16, enabled=has_bfloat16(device))


def tokens_at_once(device: torch.device) -> int:
    """For an encoder to read without gradients. The CPU's is what fits its cache."""
    return 1536 if device.type == "cpu" else 16_384


@contextmanager
def device_faults() -> Generator[None, None, None]:
    """An accelerator is often shared, so one that is full now may have room later."""
    try:
        yield
    except (torch.OutOfMemoryError, torch.AcceleratorError) as error:
        cause = " ".join(str(error).split())[:200]
        raise TransientError(
            f"the accelerator failed: {cause}; try again once it is free, or use a smaller encoder"
        ) from error
