"""The investment case: its page, its words and its workbook."""
