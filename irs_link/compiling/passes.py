"""LLVM's passes for our kernels. Numba's own take half as long again, and give no faster code."""

from typing import Any

import llvmlite.binding as llvm
import numba

ARE_AVAILABLE = numba.version_info.short >= (0, 62) and numba.config.OPT == 3
"""An older llvmlite has another kind of pass manager."""


def tidy(module: Any, machine: Any) -> None:
    """Just enough to keep a body small, since each entry optimises its copy anyway."""
    manager = llvm.create_new_module_pass_manager()
    manager.add_sroa_pass()
    manager.add_simplify_cfg_pass()
    manager.add_instruction_combine_pass()
    manager.add_simplify_cfg_pass()
    manager.add_refprune_pass()
    manager.run(module, _builder(machine, 0, False))


def optimise(module: Any, machine: Any, unrolls: bool) -> None:
    """First inline what must be, so that reference counts cancel; then all the rest."""
    for level in (0, 3):
        builder = _builder(machine, level, unrolls)
        manager = builder.getModulePassManager()
        if not level:
            manager.add_loop_rotate_pass()
            manager.add_instruction_combine_pass()
            manager.add_jump_threading_pass()
        manager.add_refprune_pass()
        manager.run(module, builder)


def _builder(machine: Any, level: int, unrolls: bool) -> Any:
    tuning = llvm.create_pipeline_tuning_options(speed_level=level)
    tuning.loop_vectorization = bool(level and numba.config.LOOP_VECTORIZE)
    tuning.slp_vectorization = bool(level and numba.config.SLP_VECTORIZE)
    tuning.loop_unrolling = tuning.loop_interleaving = unrolls
    return llvm.create_pass_builder(machine, tuning)
