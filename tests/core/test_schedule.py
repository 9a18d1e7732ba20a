from mmimo.core.schedule import PlanSchedule


def test_a_repeat_with_a_lower_number_still_ends_a_plan_that_is_announced_later():
    schedule = PlanSchedule("A")
    for message in [("B", 10, 2), ("B", 30, 1), ("C", 20, 3)]:
        schedule.announce(*message)
    held = "".join(schedule.advance(f, 1) * schedule.plan for f in range(50))
    assert held == 10 * "A" + 10 * "B" + 10 * "C" + 20 * "B"
