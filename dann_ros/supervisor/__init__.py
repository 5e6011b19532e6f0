"""What stands between a law and its robot: when the law may command, and what is sent if not.

`supervisor.Supervisor` is one text. `running.RunningLaw` runs it in Python and in the controller
node, and `gain.export` writes it as C. It needs only NumPy.
"""
