import pytest

import jaxparafac as jp
from jaxparafac.cli import parsing
from jaxparafac.cli.options import Fitting
from jaxparafac.modes import Modes


def loss_for(word):
    return parsing.options(Fitting(loss=word), Modes.numbered((2, 2, 2)))["loss"]


def test_each_word_gives_its_loss():
    words = [None, "huber", "huber:0.5", "Poisson"]
    assert list(map(loss_for, words)) == [None, jp.Huber(), jp.Huber(0.5), jp.Poisson()]
    words = ["poisson:log", "negative-binomial:2", "bernoulli"]
    assert list(map(loss_for, words)) == [
        jp.Poisson(link="log"),
        jp.NegativeBinomial(2),
        jp.Bernoulli(),
    ]


@pytest.mark.parametrize("word", ["cauchy", "huber:", "huber:0", "poisson:2"])
def test_any_other_is_refused(word):
    with pytest.raises(jp.InputError):
        loss_for(word)
