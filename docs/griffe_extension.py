"""Shows docstrings as `help` does, since `parameters_from` completes them only on import."""

import griffe


class CompletedDocstrings(griffe.Extension):
    def on_object(self, *, obj, **_):
        decorators = getattr(obj, "decorators", [])
        if any(each.callable_path.endswith(".parameters_from") for each in decorators):
            obj.docstring.value = griffe.dynamic_import(obj.path).__doc__


class DerivedExports(griffe.Extension):
    """`metrics` and `plots` make their `__all__` on import, from the names that they import."""

    def on_module_members(self, *, mod, **_):
        if mod.path in ("ratesmith.metrics", "ratesmith.plots"):
            mod.exports = list(griffe.dynamic_import(mod.path).__all__)
