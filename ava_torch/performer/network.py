"""The performer: a distribution over each decision, given the note's context and the earlier ones.

It is a neural autoregressive density estimator (Uria, Murray and Larochelle, 2013). Every decision
adds to a running hidden state, from which the next one's distribution is read: a probability for a
choice, and a mixture of three bell curves for a quantity.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, pad, silu, softplus

from ava_torch.core.errors import UsageError
from ava_torch.performer.context import FEATURES, MARKING_FEATURES, Context
from ava_torch.performer.decisions import DECISIONS, Decided, Decision

ANYONE = "anyone"
"""The first player of every performer, who stands for all the others."""

_WIDTH, _SLIDE_WIDTH, _CODE, _COMPONENTS = 48, 64, 8, 3
_SLIDE_GAIN = 2.0  # Larger features are learned sooner.
_MIN_SPREAD = 0.07
_TAIL = 0.004  # This share of each tail of a bell curve is never drawn from.


class Steering(Protocol):
    """Hooks that may change each of the performer's decisions before the next one is drawn."""

    def chance(self, name: str, chance: Tensor) -> Tensor: ...

    def quantity(self, name: str, value: Tensor, earlier: Decided) -> Tensor: ...


class Mixture(NamedTuple):
    """``(..., components)`` each. The first mean is also a choice's logit."""

    log_weight: Tensor
    mean: Tensor
    spread: Tensor


class Performer(nn.Module):
    """Decides how each note of a line is played, by chance, in the manner of one of its players.

    Args:
        players: The names of those whom it can imitate, besides ``"anyone"``.
        dropout: The share of the context that is hidden from it at each step of training.

    Examples:
        >>> Performer(["Li", "Wang"]).players
        ('anyone', 'Li', 'Wang')
    """

    centre: Tensor
    scale: Tensor
    unit: Tensor
    is_choice: Tensor
    unused: Tensor

    def __init__(self, players: Sequence[str] = (), *, dropout: float = 0.1) -> None:
        super().__init__()
        self.players = tuple(dict.fromkeys((ANYONE, *players)))
        count = len(DECISIONS)
        self.player_code = nn.Parameter(torch.zeros(len(self.players), _CODE))
        self.player_shift = nn.Parameter(torch.zeros(len(self.players), count))
        self.player_log_spread = nn.Parameter(torch.zeros(len(self.players), count))
        self.dropout = nn.Dropout(dropout)
        self.reader = nn.Sequential(
            nn.Linear(FEATURES + _CODE, 2 * _WIDTH),
            nn.SiLU(),
            nn.Dropout(dropout),
            nn.Linear(2 * _WIDTH, _WIDTH),
        )
        # Where to slide is one decision in seventy, and a shared network would neglect it.
        self.slide_reader = nn.Sequential(
            nn.Linear(FEATURES - MARKING_FEATURES + _CODE, _SLIDE_WIDTH),
            nn.SiLU(),
            nn.Dropout(dropout),
            nn.Linear(_SLIDE_WIDTH, 1),
        )
        self.memory = nn.Parameter(0.1 * torch.randn(count, 2, _WIDTH))
        self.turn = nn.Parameter(torch.zeros(count, _WIDTH))
        self.hidden = nn.Linear(_WIDTH, _WIDTH)
        self.head = nn.Parameter(0.02 * torch.randn(count, _WIDTH, 3 * _COMPONENTS))
        apart = torch.cat((torch.zeros(3), torch.tensor([0, -0.7, 0.7]), torch.zeros(3)))
        self.head_bias = nn.Parameter(apart.repeat(count, 1))
        self.register_buffer("centre", torch.zeros(count))
        self.register_buffer("scale", torch.ones(count))
        is_steady = torch.tensor([decision.kind == "steady" for decision in DECISIONS])
        constants = {
            "unit": torch.tensor([decision.unit for decision in DECISIONS], dtype=torch.float32),
            "is_choice": torch.tensor([decision.kind == "choice" for decision in DECISIONS]),
            "unused": is_steady[:, None] & (torch.arange(_COMPONENTS) > 0),
        }
        for name, constant in constants.items():
            self.register_buffer(name, constant, persistent=False)

    def forward(self, features: Tensor, values: Tensor, known: Tensor, player: Tensor) -> Tensor:
        """The log-likelihood of each decision, ``(notes, decisions)``; 0 where it is not known.

        Args:
            features: From the notes' `Context`.
            values: ``(notes, decisions)``, as a `Lesson` holds them.
            known: The same shape, and true where a value is known.
            player: ``(notes,)``, each an index into ``players``.
        """
        scores = self._scores(values, slice(None)) * known
        added = torch.einsum("ndk,dkw->ndw", _signed_and_absolute(scores), self.memory)
        states = self._encode_context(features, player)[:, None] + added.cumsum(1) - added
        log_weight, mean, spread = self._mixtures(states, player, slice(None))
        normal = -0.5 * ((scores[..., None] - mean) / spread) ** 2 - spread.log()
        quantity = (log_weight + normal).logsumexp(-1) - math.log(math.tau) / 2
        logits = torch.cat((self._slide_logit(features, player)[:, None], mean[:, 1:, 0]), -1)
        choice = -binary_cross_entropy_with_logits(
            logits, (values > 0.5).to(mean), reduction="none"
        )
        return choice.where(self.is_choice, quantity) * known

    def decide(
        self,
        context: Context,
        luck: Tensor,
        player: Tensor | None = None,
        *,
        given: Decided | None = None,
        steering: Steering | None = None,
    ) -> dict[str, Tensor]:
        """Draw the decisions for the notes of a line. Quantities carry gradients to the weights.

        Args:
            context: Of the notes.
            luck: Numbers between 0 and 1, ``(notes, decisions)``, which settle every draw. With
                fewer columns, only so many decisions are drawn.
            player: An index into ``players`` for each note. By default it is ``"anyone"``.
            given: Decisions to take as they are.
            steering: A style's say in the others.
        """
        if player is None:
            player = torch.zeros(len(luck), dtype=torch.long, device=luck.device)
        features = context.features.to(luck)
        state = self._encode_context(features, player)
        decided: dict[str, Tensor] = {}
        for index, decision in enumerate(DECISIONS[: luck.shape[1]]):
            own, name = slice(index, index + 1), decision.name
            applies = _applies(decision, context, decided)
            if given and name in given:
                value = given[name]
            elif decision.kind == "preview":
                value = pad(decided[name.removeprefix("next_")][1:], (0, 1))
            else:
                mixture = Mixture(*(x[:, 0] for x in self._mixtures(state[:, None], player, own)))
                if decision.kind == "choice":
                    logit = (
                        self._slide_logit(features, player)
                        if name == "slide"
                        else mixture.mean[:, 0]
                    )
                    chance = logit.sigmoid()
                    chance = steering.chance(name, chance) if steering else chance
                    value = (luck[:, index] < chance).to(luck)
                else:
                    score = (
                        _sample_mixture(mixture, luck[:, index]) * self.scale[index]
                        + self.centre[index]
                    )
                    value = (decision.unit * score.sinh()).clamp(decision.low, decision.high)
                    value = steering.quantity(name, value, decided) if steering else value
            decided[name] = value * applies
            score = self._scores(value[:, None], own)[:, 0] * applies
            state = state + _signed_and_absolute(score) @ self.memory[index]
        return decided

    def as_player(self, name: str) -> "Performer":
        """A copy that imitates this player alone, who becomes its ``"anyone"``."""
        if name not in self.players:
            raise UsageError(f"unknown player {name!r}. Choose from {', '.join(self.players)}.")
        index = self.players.index(name)
        with torch.random.fork_rng(devices=[]):
            copy = Performer().to(self.centre)
        copy.load_state_dict(
            {
                key: weight[index : index + 1] if key.startswith("player_") else weight
                for key, weight in self.state_dict().items()
            }
        )
        return copy.train(self.training)

    @torch.no_grad()
    def standardise(self, values: Tensor, known: Tensor) -> None:
        """Before training, take the mean and the spread of each quantity from the data."""
        warped, count = (values / self.unit).asinh(), known.sum(0)
        centre = (warped * known).sum(0) / count.clamp(min=1)
        scale = ((((warped - centre) * known).square().sum(0) + 1) / (count + 1)).sqrt()
        is_flag = torch.tensor([d.name in ("next_slide", "next_partial") for d in DECISIONS])
        is_flag = is_flag.to(self.is_choice) | self.is_choice
        self.centre.copy_(centre.masked_fill(is_flag, 0))
        self.scale.copy_(scale.masked_fill(is_flag, 0.5))

    def _scores(self, values: Tensor, own: slice) -> Tensor:
        return ((values / self.unit[own]).asinh() - self.centre[own]) / self.scale[own]

    def _encode_context(self, features: Tensor, player: Tensor) -> Tensor:
        return self.reader(torch.cat((self.dropout(features), self.player_code[player]), -1))

    def _slide_logit(self, features: Tensor, player: Tensor) -> Tensor:
        """The logit of sliding into each note.

        It ignores markings, which a style handles by rule.
        """
        seen = _SLIDE_GAIN * self.dropout(features[:, :-MARKING_FEATURES])
        logit = self.slide_reader(torch.cat((seen, self.player_code[player]), -1))[:, 0]
        return logit + self.player_shift[player, 0]

    def _mixtures(self, states: Tensor, player: Tensor, own: slice) -> Mixture:
        """From states ``(notes, decisions, width)``, for the decisions in ``own``."""
        states = states + self.turn[own]
        hidden = states + silu(self.hidden(silu(states)))
        raw = torch.einsum("ndw,dwk->ndk", hidden, self.head[own]) + self.head_bias[own]
        logits, mean, spread = raw.split(_COMPONENTS, -1)
        widening = self.player_log_spread[:, own][player, :, None].exp()
        return Mixture(
            logits.masked_fill(self.unused[own], -1e4).log_softmax(-1),
            mean * widening + self.player_shift[:, own][player, :, None],
            softplus(spread) * widening + _MIN_SPREAD,
        )


def _signed_and_absolute(scores: Tensor) -> Tensor:
    """A decision and its size, ``(..., 2)``, since a wide lean matters whichever way it goes."""
    return torch.stack((scores, scores.abs()), -1)


def _applies(decision: Decision, context: Context, decided: Decided) -> Tensor:
    """Which of the notes the decision is made for."""
    prefix = "next_" if decision.kind == "preview" else ""
    applies = torch.ones_like(context.legato)
    for name in decision.needs:
        if name not in Context._fields:
            applies = applies & (decided[prefix + name] > 0)
        elif not prefix:
            applies = applies & getattr(context, name)
    return applies & (decided[prefix + decision.unless] == 0) if decision.unless else applies


def _sample_mixture(mixture: Mixture, luck: Tensor) -> Tensor:
    """``luck`` picks a bell curve, and its place within that curve's share picks the value."""
    weight = mixture.log_weight.detach().exp()
    bounds = weight.cumsum(-1)
    picked = (luck[:, None] * bounds[:, -1:] > bounds[:, :-1]).sum(-1, keepdim=True)
    weight, bound, mean, spread = (
        x.gather(-1, picked)[:, 0] for x in (weight, bounds, mixture.mean, mixture.spread)
    )
    within = (1 - (bound - luck) / weight.clamp(min=1e-9)).clamp(_TAIL, 1 - _TAIL)
    return mean + spread * torch.special.ndtri(within)
