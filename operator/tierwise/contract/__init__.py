"""A task's contract: the tensors that callers send and see, whichever of the task's models answers them."""

from tierwise.contract.check import Mismatch, mismatches
from tierwise.contract.class_names import class_name_differences
from tierwise.contract.signatures import declared_signature, from_metadata

__all__ = ["Mismatch", "class_name_differences", "declared_signature", "from_metadata", "mismatches"]
