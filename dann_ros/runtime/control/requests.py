"""The words of the service `controller/set_gain`, on which its server and its clients agree.

A request holds the text `gain`, and may hold these flags:

- `force`: take it even if it is unstable on the model.
- `dry_run`: only say whether it would be taken.
- `will_publish`: the same, and if so expect it on the gain topic, even if it was taken back before.

A response that succeeds has one of the reasons below. Any other has the reason for the refusal.
"""

IN_USE = "in use"
INACTIVE = "in use once the controller is activated"
WAITING = "waiting for the swing-up to end"
ACCEPTABLE = "acceptable"
"""The answer to a dry run, for a gain that is neither in use nor waiting."""
