uniform vec2 u_centre;
uniform vec2 u_scale;
uniform float u_diameter;  // of a typical point, in device pixels
uniform float u_ratio;     // device pixels per logical pixel
uniform float u_fade;      // the opacity of unselected points
attribute vec2 a_position;
attribute vec4 a_color;
attribute vec4 a_rim;      // of the selection or the class; transparent for none
attribute vec3 a_style;    // relative diameter; role; the share that is selected
varying vec4 v_color;
varying vec3 v_rim;
varying vec3 v_style;      // diameter in device pixels; role; rim width

void main() {
    float share = a_style.z;
    float rim = a_rim.a * (share > 0.0 && share < 0.5 ? 0.6 : 1.2) * u_ratio;
    v_rim = a_rim.rgb;
    float diameter = u_diameter * a_style.x * (a_style.y == 1.0 ? 1.35 : 1.0);
    diameter = max(diameter, 1.6 * u_ratio) + 2.0 * rim;
    v_color = vec4(a_color.rgb, share > 0.0 ? 1.0 : u_fade);
    if (a_style.y == 2.0 && share == 0.0) v_color = vec4(mix(a_color.rgb, vec3(0.5), 0.6), 0.35);
    v_style = vec3(diameter, a_style.y, rim);
    gl_PointSize = diameter + 1.0;
    gl_Position = vec4((a_position - u_centre) * u_scale, 0.0, 1.0);
}
