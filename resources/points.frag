#version 120
// A disc; for a point that gamma added, a hollow diamond. Selected and classified points have a rim.
varying vec3 v_rim;
varying vec4 v_color;
varying vec3 v_style;

void main() {
    vec2 offset = abs(gl_PointCoord - 0.5) * (v_style.x + 1.0);
    bool is_added = abs(v_style.y - 1.0) < 0.5;
    float depth = 0.5 * v_style.x - (is_added ? offset.x + offset.y : length(offset));
    float opacity = clamp(depth + 0.5, 0.0, 1.0);
    if (is_added) opacity *= 1.0 - 0.85 * clamp(depth - v_style.z - 0.2 * v_style.x + 0.5, 0.0, 1.0);
    float inside = v_style.z > 0.0 ? clamp(depth - v_style.z + 0.5, 0.0, 1.0) : 1.0;
    gl_FragColor = vec4(mix(v_rim, v_color.rgb, inside), v_color.a * opacity);
}
