"""Write fitted estimators with skops, and read them back only if all that they hold is on a list.

skops alone is not enough. It will call any name that it trusts as a constructor, with the file's arguments, and
it imports the modules of those names. So each type is allowed here only in the one form in which skops saves it.
"""

import io
import json
import sys
import warnings
import zipfile
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from bpbench.errors import InputError
from bpbench.methods.trained.own_code import objects_in, package_of

NOT_SAVED = "(not saved)"
OLDEST_PROTOCOL = 2

_NUMBERS = {f"numpy.{kind.__name__}" for kind in np.sctypeDict.values()} - {"numpy.object_", "numpy.void"}
_BUILTINS = {f"builtins.{name}" for name in ("bool", "int", "float", "str", "list", "dict")}
# For each of skops' loaders, the names that it may have.
_NAMES = {
    "JsonNode": {"builtins.str"},
    "DictNode": {"builtins.dict", "collections.OrderedDict", "sklearn.utils._bunch.Bunch"},
    "DefaultDictNode": {"collections.defaultdict"},
    "ListNode": {"builtins.list"},
    "TupleNode": {"builtins.tuple"},
    "SetNode": {"builtins.set"},
    "SliceNode": {"builtins.slice"},
    "BytesNode": {"builtins.bytes"},
    "BytearrayNode": {"builtins.bytearray"},
    "NdArrayNode": {"numpy.ndarray", *_NUMBERS},
    "MaskedArrayNode": {"numpy.ma.MaskedArray", "numpy.ma.core.MaskedArray"},
    "DTypeNode": {"numpy.dtype"},
    "RandomStateNode": {"numpy.random.mtrand.RandomState"},
    "RandomGeneratorNode": {"numpy.random._generator.Generator"},
    "SparseMatrixNode": {
        f"scipy.sparse._{form}.{form}_{kind}" for form in ("csr", "csc") for kind in ("matrix", "array")
    },
    "TreeNode": {"sklearn.tree._tree.Tree"},
    "TypeNode": {"collections.OrderedDict", *_BUILTINS, *_NUMBERS},
    "FunctionNode": {
        *(f"numpy.{name}" for name in ("mean", "median", "log", "log1p", "exp", "expm1", "sqrt", "square")),
        *(
            f"sklearn.feature_selection._univariate_selection.{name}"
            for name in ("f_regression", "r_regression")
        ),
        "sklearn.feature_selection._mutual_info.mutual_info_regression",
    },
    "ObjectNode": {
        "bpbench.methods.models.OnWindows",
        "sklearn.metrics._scorer._PassthroughScorer",
        "xgboost.core.Booster",
        "xgboost.sklearn.XGBRegressor",
        "lightgbm.basic.Booster",
        "lightgbm.sklearn.LGBMRegressor",
        "catboost.core.CatBoostRegressor",
    },
}
# Some releases of scikit-learn call the first of these modules just "_loss".
_LOSSES = ("sklearn._loss._loss", "_loss", "sklearn.linear_model._sgd_fast")
# The parts of scikit-learn whose classes only compute. Others read files, or call methods by name.
_SKLEARN = tuple(
    f"sklearn.{name}."
    for name in (
        *(
            "_loss",
            "compose",
            "cross_decomposition",
            "decomposition",
            "dummy",
            "ensemble",
            "feature_selection",
        ),
        *("gaussian_process", "impute", "isotonic", "kernel_approximation", "kernel_ridge", "linear_model"),
        *("metrics._dist_metrics", "model_selection._search", "model_selection._split", "multioutput"),
        *("neighbors", "neural_network", "pipeline", "preprocessing", "svm", "tree"),
    )
)


@dataclass(frozen=True)
class Trust:
    """What a model may hold beside the lists above. All of it is imported already.

    `modules` have the classes of the method's plugins and of the user's code, and `functions` are the user's.
    `file_settings` has, for each package, the settings by which its estimators name a file or code.
    """

    modules: Collection[str]
    functions: Collection[Any]
    file_settings: Mapping[str, Collection[str]]


def dump_estimators(models: list[Any], trust: Trust) -> bytes:
    """The fitted estimators without the files and code that their settings name."""
    import skops.io

    if _named_files(models, trust):
        models = deepcopy(models)
        for holder, name in _named_files(models, trust):
            vars(holder)[name] = NOT_SAVED
    try:
        return bytes(skops.io.dumps(models))
    except Exception as error:
        raise InputError(f"its estimator holds something that cannot be stored ({error}).") from error


def load_estimators(content: bytes, trust: Trust, supplied: Mapping[str, Any]) -> Any:
    """The estimators in `content`. A setting that names a file or code gets its value from `supplied` alone."""
    import skops.io  # this also imports the whole of scikit-learn, where `_is_allowed` looks

    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if any(each.compress_type != zipfile.ZIP_STORED for each in archive.infolist()):
            raise ValueError("the estimators are compressed")
        schema = json.loads(archive.read("schema.json"))
    if schema["protocol"] < OLDEST_PROTOCOL:
        raise ValueError("the estimators are in an old form")
    found = {(node["__loader__"], node["__module__"], node["__class__"]) for node in _nodes(schema)}
    if refused := sorted(
        f"{module}.{name}" for loader, module, name in found if not _is_allowed(loader, module, name, trust)
    ):
        raise InputError(
            f"it holds {', '.join(refused[:5])}, which bpbench does not load from a file. An estimator may hold "
            "numbers, arrays, containers, and classes of its own plugin, scikit-learn and the boosting libraries."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # they are about versions, which the caller compares itself
        models = skops.io.loads(content, trusted=[f"{module}.{name}" for _, module, name in found])
    # scikit-learn's stacking calls the methods that this attribute names.
    called = {name for each in objects_in(models) for name in _attributes(each).get("stack_method_", ())}
    if called - {"predict"}:
        raise ValueError("a stack of estimators calls a method other than predict")
    for holder, name in _named_files(models, trust):
        vars(holder)[name] = supplied.get(name, NOT_SAVED)
    return models


def _nodes(schema: Any) -> Iterator[dict[str, Any]]:
    pending = [schema]
    while pending:
        each = pending.pop()
        if isinstance(each, dict) and "__loader__" in each:
            yield each
        if isinstance(each, dict | list):
            pending.extend(each.values() if isinstance(each, dict) else each)


def _is_allowed(loader: str, module: str, name: str, trust: Trust) -> bool:
    """Nothing is imported to decide this."""
    if "." not in name and f"{module}.{name}" in _NAMES.get(loader, ()):
        return True
    found = _attributes(sys.modules.get(module)).get(name)
    if loader == "FunctionNode":
        return any(found is function for function in trust.functions)
    if not isinstance(found, type) or found.__module__ != module:
        return False
    if loader == "LossNode":
        return module in _LOSSES
    return loader == "ObjectNode" and (module in trust.modules or f"{module}.".startswith(_SKLEARN))


def _named_files(models: Any, trust: Trust) -> list[tuple[Any, str]]:
    """Each object and attribute in which a plugin's estimator keeps the name of a file, or code."""
    found = []
    for each in objects_in(models):
        packages = {package_of(base) for base in type(each).__mro__}
        for name in {name for package in packages for name in trust.file_settings.get(package, ())}:
            value = _attributes(each).get(name)
            if isinstance(value, str | bytes | PathLike) or callable(value):
                found.append((each, name))
    return found


def _attributes(value: Any) -> Mapping[str, Any]:
    return getattr(value, "__dict__", {})
