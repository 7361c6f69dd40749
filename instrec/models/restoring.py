"""Whether a checkpoint fits a classifier, and what of its spec the classifier takes over."""

from dataclasses import replace
from typing import Any

from instrec.errors import InstrecError
from instrec.inference.spec import ModelSpec
from instrec.models.decision import Decision
from instrec.models.resuming import differs

USE_OWN_CONFIG = "Leave out --config to use its run's own."


def restored_spec(spec: ModelSpec, stored: dict[str, Any], decision: Decision) -> ModelSpec:
    """`spec`, with what the checkpoint's `stored` one has fitted and seen."""
    if tuple(stored["class_names"]) != spec.class_names:
        raise InstrecError("The checkpoint was trained on other classes than this dataset has.")
    if stored["output"] != spec.output:
        raise InstrecError(
            f"The checkpoint has {stored['output']} outputs, which this loss does not train. "
            f"{USE_OWN_CONFIG}"
        )
    for option, value in spec.network.items():
        if differs(stored["network"].get(option, value), value):
            raise InstrecError(
                f"The checkpoint has network.{option} {stored['network'][option]}, not "
                f"{value}. {USE_OWN_CONFIG}"
            )
    for option, default in (("normalise", True), ("normalise_clip", False)):
        if stored["window"].get(option, default) != getattr(spec.window, option):
            raise InstrecError(f"The checkpoint has another window.{option}. {USE_OWN_CONFIG}")
    if decision.aggregation == "best":
        spec = replace(spec, aggregation=tuple(stored["aggregation"]))
    if decision.fit_thresholds:
        spec = replace(spec, thresholds=tuple(stored["thresholds"]))
    if stored.get("trained_on") is not None:
        spec = spec.having_seen(stored["trained_on"], stored["validated_on"])
    return spec
