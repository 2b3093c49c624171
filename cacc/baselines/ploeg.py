"""The cooperative adaptive cruise control law of Ploeg and others, with Plexe's gains."""

from torch import Tensor

GAP_GAIN = 0.2  # 1/s²
GAP_RATE_GAIN = 0.7  # 1/s


def ploeg_command(
    last_command: Tensor,
    gap_error: Tensor,
    gap_error_rate: Tensor,
    lead_command: Tensor,
    time_gap_s: Tensor | float,
    period_s: float,
    gap_gain: Tensor | float = GAP_GAIN,
    gap_rate_gain: Tensor | float = GAP_RATE_GAIN,
) -> Tensor:
    """One control period of h·u̇ = −u + k_p·e + k_d·ė + u_lead."""
    wanted = gap_gain * gap_error + gap_rate_gain * gap_error_rate + lead_command
    slowest_s = (
        time_gap_s.clamp(min=period_s)
        if isinstance(time_gap_s, Tensor)
        else max(time_gap_s, period_s)
    )
    return last_command + (wanted - last_command) * period_s / slowest_s
