from .vanilla import Vanilla

Refined = Vanilla
