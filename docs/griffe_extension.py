"""Shows docstrings as `help` does, since `parameters_from` completes them only on import."""

import griffe


class CompletedDocstrings(griffe.Extension):
    def on_object(self, *, obj, **_):
        decorators = getattr(obj, "decorators", [])
        if any(each.callable_path.endswith(".parameters_from") for each in decorators):
            obj.docstring.value = griffe.dynamic_import(obj.path).__doc__
