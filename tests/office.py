"""A rig that also sends mail and webhooks, on a clock that the test moves."""

from service.notifying import BacklogCollector, Notifier, channels_of
from tests.rig import Rig


class Office(Rig):
    def __init__(self, database, mill=None, **tables):
        super().__init__(database, mill, **tables)
        self.notifier, self.backlogs = Notifier(self.service), BacklogCollector(self.service)
        self.service.registry.register(self.backlogs)

    def wait(self, *pauses_s):
        for pause_s in pauses_s or (0, 5):
            self.now += pause_s
            self.notifier.route()
            for channel in channels_of(self.settings):
                self.notifier.deliver(channel)
