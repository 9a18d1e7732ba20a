"""The start of a new plan, with users whose distance from the station is given by hand."""

from unittest.mock import MagicMock

import pytest

import mmimo
from mmimo.blocks.base.messages import from_message, to_message
from mmimo.blocks.control.announcer import Announcer

OLD, NEW = (mmimo.design_pilots([1, gain], 2, 0.01) for gain in (1, 0.1))


@pytest.mark.parametrize("second_answers", [True, False])
def test_a_plan_starts_beyond_where_the_users_are_now(second_answers):
    block = MagicMock()
    announcer = Announcer(block, OLD, lead=100, repeat=10_000, patience=2000)
    receive = dict(call.args for call in block.listen.call_args_list)["ack"]

    def answer(user, next_frame):
        receive(to_message(user=user, plan_id=OLD.id, start_frame=0, next_frame=next_frame))

    def last_announcement():
        return from_message(block.gateway.message_port_pub.call_args.args[1])

    announcer.advance(0, 10)
    answer(0, 20)
    answer(1, 20)
    announcer.propose(NEW, 300)  # by now the buffers have filled
    answer(0, 1800)
    assert last_announcement()["plan_id"] == OLD.id and announcer.busy
    if second_answers:
        answer(1, 1700)
    else:
        announcer.advance(800, 10)
    assert last_announcement()["plan_id"] == NEW.id
    assert last_announcement()["start_frame"] >= 1800 + 100
