"""What the optional models say about a mill. Each is imported only for a mill that uses it."""

from service.views.models.shapes import Models
from service.views.scope import Scope


def models_view(scope: Scope, mill: str) -> Models:
    description, view = scope.mill(mill), Models(trunnions=None, charge=None, cam=None, ring_ball=None)
    if description.trunnions:
        from service.views.models.trunnions import trunnions_view

        view.trunnions = trunnions_view(scope, mill)
    if description.charge:
        from service.views.models.charge import charge_view

        view.charge = charge_view(scope, mill, description.charge)
    if description.cam:
        from service.views.models.cam import cam_view

        view.cam = cam_view(scope, mill, description.cam)
    if description.ring_ball:
        from service.views.models.ring_ball import ring_ball_view

        view.ring_ball = ring_ball_view(scope, mill)
    return view
