"""Shows the interface as `help` does, since parts of it are completed only on import."""

import inspect

import griffe


class CompletedDocstrings(griffe.Extension):
    def on_object(self, *, obj, **_):
        decorators = getattr(obj, "decorators", [])
        if any(each.callable_path.endswith(".parameters_from") for each in decorators):
            obj.docstring.value = griffe.dynamic_import(obj.path).__doc__


class GeneratedConstructors(griffe.Extension):
    """An estimator's `__init__` is made from its annotated attributes."""

    def on_class(self, *, cls, **_):
        makers = (".stores_arguments", ".inherits_arguments")
        if not any(each.callable_path.endswith(makers) for each in cls.decorators):
            return
        parameters = [griffe.Parameter("self", kind=griffe.ParameterKind.positional_or_keyword)]
        for name, each in inspect.signature(griffe.dynamic_import(cls.path)).parameters.items():
            kind = griffe.ParameterKind[each.kind.name.lower()]
            parameters.append(griffe.Parameter(name, kind=kind, default=repr(each.default)))
            cls.members.pop(name, None)
        constructor = griffe.Function("__init__", parameters=griffe.Parameters(*parameters))
        cls.set_member("__init__", constructor)


class DerivedExports(griffe.Extension):
    """`metrics` and `plots` make their `__all__` on import, from the names that they import."""

    def on_module_members(self, *, mod, **_):
        if mod.path in ("ratesmith.metrics", "ratesmith.plots"):
            mod.exports = list(griffe.dynamic_import(mod.path).__all__)
