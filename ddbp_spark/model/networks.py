"""The two networks, each written once for both torch and NumPy.

Training passes `xp=torch`. Publishing and the registered model pass `xp=numpy`, which spares
every executor the seconds and the memory that importing torch takes.
"""

from collections.abc import Mapping
from typing import Any

Weights = Mapping[str, Any]


def monotone_network(xp: Any, weights: Weights, series: Any, features: Any, position: Any) -> Any:
    """`(departure, rising dcp, knot)` bid prices, in units of the resource's fare level.

    The x-th highest fare to come has the mean `integral of P(N(p) >= x) dp`, where N(p) counts
    the bookings to come at fares above p. The network is that integral, over a few layers of
    fares: each has a positive height, and a sigmoid in x around its mean count. The counts are
    running sums of positive terms over lead time. So, whatever the weights, the result is never
    negative, never rises with remaining capacity and never falls with lead time.

    `position` is `(departure, knot)`, as a share of the resource's typical capacity.
    """
    layers, dcps = weights["bookings"].shape[1:]
    # Columns 0 and 1 are the trends in fare and in volume. They only act through linear terms.
    hidden = xp.tanh(features[:, 2:] @ weights["hidden"] + weights["embedding"][series])
    shift = hidden @ weights["output"]
    slopes = weights["slopes"] + weights["own_slopes"][series]
    linear = features[:, :2] * slopes[:, 0] + (features[:, None, 2:] @ slopes[:, 1:])[:, 0]

    height = xp.exp(weights["height"][series] + shift[:, :layers] + linear[:, :1])
    sharpness = xp.exp(weights["sharpness"][series] + shift[:, -1:])[:, :, None]
    volume = shift[:, layers : 2 * layers, None] + shift[:, None, 2 * layers : -1]
    to_come = xp.exp(weights["bookings"][series] + volume + linear[:, 1:, None]).cumsum(2)

    # Square roots make a Poisson count's spread the same at any mean. The logarithm takes even
    # the first unit's value to zero when no booking is to come.
    any_booking = -xp.expm1(-to_come * weights["units"][series][:, None, None] - 1e-12)
    middle = sharpness * xp.sqrt(to_come) + xp.log(any_booking) / 2
    steps = xp.tanh(middle[..., None] - (sharpness * xp.sqrt(position)[:, None])[:, :, None])
    total = height[:, None] @ steps.reshape(len(series), layers, -1) + height.sum(1)[:, None, None]
    return total.reshape(len(series), dcps, -1) / 2


def paper_network(
    xp: Any, weights: Weights, series: Any, lead: Any, position: Any, output_activation: str
) -> Any:
    """Table 1's network on rows of (resource, lead time, remaining capacity), each from 0 to 1."""
    inputs = (xp.stack((lead, position), 1) - 0.5) * 12**0.5
    value = inputs @ weights["kernel0"] + weights["embedding"][series]
    layer = 1
    while f"kernel{layer}" in weights:
        value = value.clip(0) @ weights[f"kernel{layer}"] + weights[f"bias{layer}"]
        layer += 1
    value = value[:, 0]
    return value.clip(0) if output_activation == "relu" else xp.logaddexp(value, value * 0)
