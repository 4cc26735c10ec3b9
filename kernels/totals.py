"""Totals by age nearest birthday."""

import math

import numpy as np

from kernels.arrays import Floats, Floats2, Floats3
from kernels.career import at_age
from kernels.layout import ACTIVE, PAY_INDEX, PAY_TO_DATE, Lives
from kernels.loader.decorators import kernel

COLUMNS = ("members", "TPS", "AS", "nS", "AC", "TPC", "pvfb", "nc", "al")


@kernel
def add_by_age(
    pay: Floats3,
    lives: Lives,
    age: Floats,
    count: Floats,
    paying: Floats,
    pvfb: Floats,
    nc: Floats,
    al: Floats,
    out: Floats2,
) -> int:
    """`age` is not rounded. `count` and `paying`, the yearly contribution, may be empty."""
    for row in range(len(age)):
        totals, heads = out[np.uint32(np.int32(age[row] + 0.5))], count[row] if len(count) else 1.0
        totals[0] += heads
        totals[6] += pvfb[row]
        totals[7] += nc[row]
        totals[8] += al[row]
        if lives.status[row] != ACTIVE:
            continue
        salary, past_pay = lives.salary[row], lives.past_pay[row] if len(lives.past_pay) else math.nan
        if math.isnan(past_pay):
            sex = np.uint8(lives.sex[row])
            today, to_date = lives.age[row], pay[sex, PAY_TO_DATE]
            earned = at_age(to_date, today) - at_age(to_date, today - lives.service[row])
            past_pay = salary * earned / at_age(pay[sex, PAY_INDEX], today)
        totals[1] += heads * past_pay
        totals[2] += heads * salary
        totals[3] += heads * salary * lives.service[row]
        if len(paying):
            totals[4] += heads * paying[row]
        if len(lives.contributions):
            totals[5] += heads * lives.contributions[row]
    return 0
