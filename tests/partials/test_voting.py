from itertools import combinations

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from instrec.partials.voting import label_note, label_partial

EQUAL = np.ones(4)


def beats(*wins):
    matrix = np.zeros((4, 4), bool)
    for winner, loser in wins:
        matrix[int(winner), int(loser)] = True
    return matrix


def ranked(*orders):
    """A partial per order, in which each instrument beats all that follow it."""
    return np.array([beats(*combinations(order, 2)) for order in orders])


def test_a_tie_of_two_goes_to_the_winner_of_their_pair():
    favours_0 = np.array([9, 1, 1, 1])
    assert label_partial(beats("10", "12", "31", "02", "03", "23"), favours_0) == 1
    assert label_partial(beats("01", "02", "30", "12", "13", "23"), favours_0[[1, 0, 2, 3]]) == 0


def test_a_tie_of_three_goes_to_the_most_accurate_of_the_three():
    circle = beats("01", "12", "20", "03", "13", "23")
    assert label_partial(circle, np.array([1, 2, 3, 9])) == 2
    assert label_partial(circle, np.array([1, 3, 2, 9])) == 1


def test_most_partials_count_before_most_wins():
    tally = label_note(ranked("1230", "0123", "0123"), EQUAL)
    assert (tally.winner, tally.votes.tolist(), tally.wins.tolist()) == (
        0,
        [2, 1, 0, 0],
        [6, 7, 4, 1],
    )


def test_a_tied_note_goes_to_most_wins_and_then_to_the_strongest_partial():
    assert label_note(ranked("0123", "1230"), EQUAL).winner == 1
    assert label_note(ranked("0123", "1023"), EQUAL).winner == 0
    assert label_note(ranked("1023", "0123"), EQUAL).winner == 1


def test_the_strongest_partial_cannot_elect_an_instrument_outside_the_tie():
    assert label_note(ranked("3012", "1023", "0123", "0123", "1023", "2103"), EQUAL).winner == 1


@given(st.lists(st.permutations(range(4)), min_size=1, max_size=8), st.permutations(range(4)))
def test_renaming_the_instruments_renames_the_winner(orders, names):
    renamed = [[names[each] for each in order] for order in orders]
    winner = label_note(ranked(*orders), EQUAL).winner
    assert label_note(ranked(*renamed), EQUAL).winner == names[winner]
