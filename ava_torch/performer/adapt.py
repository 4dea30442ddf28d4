"""Adapt a trained performer to a new player, from as little as a few notes."""

from collections.abc import Callable

import torch

from ava_torch.performer.lesson import Lesson
from ava_torch.performer.loss import decision_loss
from ava_torch.performer.network import ANYONE, Performer

_STEPS, _BATCH = 150, 128
_PLAYER_RATE, _NETWORK_RATE = 0.06, 6e-4
# Penalties keep the player's parameters near their start. Each weighs as much as this many notes.
_CODE_PULL, _SHIFT_PULL, _SPREAD_PULL = 2.0, 1.0, 4.0


@torch.inference_mode(False)
@torch.enable_grad()
def adapt_performer(
    performer: Performer, lesson: Lesson, *, progress: Callable[[float], None] = lambda _: None
) -> Performer:
    """Make a copy of a performer that plays as in the lesson.

    Most of the change is in the few parameters that describe the player. The rest of the network
    moves slowly, and so keeps what it has learned from everyone else.

    Args:
        performer: Where to start. Of several players, it starts from ``"anyone"``.
        lesson: The new player's notes.
        progress: Told the share of the work that is done.

    Returns:
        A performer with this one player, in evaluation mode.

    Examples:
        >>> adapt_performer(load_performer(), read_lesson(analyze("erhu.wav"))).players
        ('anyone',)
    """
    adapted = performer.as_player(ANYONE).eval()
    own = [adapted.player_code, adapted.player_shift, adapted.player_log_spread]
    starts = [weight.detach().clone() for weight in own]
    shared = [w for name, w in adapted.named_parameters() if not name.startswith("player_")]
    count = len(lesson.notes)
    network_rate = _NETWORK_RATE * min(count / 500, 1)
    groups = [{"params": own, "lr": _PLAYER_RATE}, {"params": shared, "lr": network_rate}]
    optimiser = torch.optim.Adam(groups, betas=(0.8, 0.95), foreach=True)
    schedule = torch.optim.lr_scheduler.LambdaLR(optimiser, lambda step: 1 - step / _STEPS)
    generator = torch.Generator().manual_seed(0)
    for step in range(_STEPS):
        batch = lesson.rows(torch.randperm(count, generator=generator)[:_BATCH])
        player = torch.zeros(len(batch.notes), dtype=torch.long, device=adapted.centre.device)
        pulls = zip((_CODE_PULL, _SHIFT_PULL, _SPREAD_PULL), own, starts, strict=True)
        strain = sum(pull * (weight - start).square().sum() for pull, weight, start in pulls)
        optimiser.zero_grad()
        (decision_loss(adapted, batch, player) + strain / count).backward()
        optimiser.step()
        schedule.step()
        progress((step + 1) / _STEPS)
    optimiser.zero_grad()
    return adapted
