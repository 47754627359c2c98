// A rectangle in the view's coordinates, with texture coordinates from 0 to 1.
uniform vec2 u_scale;
uniform vec4 u_bounds;  // left, top, right, bottom, from the view's centre
attribute vec2 a_corner;
varying vec2 v_place;

void main() {
    v_place = a_corner;
    gl_Position = vec4(mix(u_bounds.xy, u_bounds.zw, a_corner) * u_scale, 0.0, 1.0);
}
