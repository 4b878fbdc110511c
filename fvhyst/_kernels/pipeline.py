"""The way through numba's compiler for functions that only kernels call.

numba links each function with all that it calls, optimises the whole and makes machine code of it.
Then it does all that again for each caller, so the innermost functions of a step would go through
LLVM twenty times. Here such a function only notes its callees. The kernel that Python calls is
linked and optimised once.

Pipelines and passes are numba's documented hooks, but the library's methods are private names.
Should they move, numba's own way applies again, which is slower and gives the same results.
"""

from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.errors import NumbaError
from numba.core.typed_passes import NopythonTypeInference

_OVERRIDDEN = "_optimize_final_module", "_verify_declare_only_symbols", "_get_module_for_linking"


class _UnlinkedLibrary(JITCodeLibrary):
    """The LLVM module of one function, and the libraries that it calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.callees: dict[Any, None] = {}
        self._linked: Any = None

    def add_linking_library(self, library: Any) -> None:
        library._ensure_finalized()
        self.callees[library] = None

    def _verify_declare_only_symbols(self) -> None:
        pass

    def _optimize_final_module(self) -> None:
        # Callers link the clone. LLVM makes no machine code of what is "available externally".
        self.module = self._final_module.clone()
        for shared, own in zip(self.module.functions, self._final_module.functions, strict=True):
            if not own.is_declaration:
                shared.linkage, own.linkage = "linkonce_odr", "available_externally"

    def _get_module_for_linking(self) -> Any:
        self._ensure_finalized()
        if self._linked is None:
            self._linked = self.module.clone()
            # LLVM takes only what is already called, so each library must follow its callers.
            for library in reversed(_callees_first(self, {})[:-1]):
                unlinked = isinstance(library, _UnlinkedLibrary)
                module = library.module if unlinked else library._get_module_for_linking()
                self._linked.link_in(module, preserve=True)
        return self._linked


def _callees_first(library: Any, found: dict[Any, None]) -> list[Any]:
    """All libraries that this one needs, each after those that it calls; and then itself."""
    for callee in getattr(library, "callees", ()):
        if callee not in found:
            _callees_first(callee, found)
    found[library] = None
    return list(found)


@register_pass(mutates_CFG=True, analysis_only=False)
class _InferenceWithViews(NopythonTypeInference):
    """Lets a function return a view of an array, which numba allows only if it counts references.

    That is safe here, since the view never reaches Python.
    """

    _name = "fvhyst_type_inference"

    def run_pass(self, state: Any) -> bool:
        context = state.targetctx
        state.targetctx = context.subtarget(enable_nrt=True)
        try:
            return super().run_pass(state)
        finally:
            state.targetctx = context


class InnerCompiler(Compiler):
    """The `pipeline_class` of a function that Python never calls."""

    def define_pipelines(self) -> list[Any]:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [
            (_InferenceWithViews if own is NopythonTypeInference else own, description)
            for own, description in pipeline.passes
        ]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, func: Any) -> Any:
        if all(hasattr(JITCodeLibrary, name) for name in _OVERRIDDEN):
            self.state.library = _UnlinkedLibrary(self.state.targetctx.codegen(), func.__qualname__)
            self.state.library.enable_object_caching()
        try:
            return super().compile_extra(func)
        except NumbaError as error:
            # Each caller would try a second time, so a mistake ten calls deep would take minutes.
            raise RuntimeError(f"numba cannot compile {func.__qualname__}.") from error
