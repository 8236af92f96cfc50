from pumpmon.analysis.bills.yearly import excess_between as excess_between
