// The image with its overlay, outlines, classes and selection. Outlines are found by looking one
// screen pixel away, so they keep their width at any zoom.
uniform sampler2D u_overview;
uniform sampler2D u_detail;
uniform vec4 u_overview_at;   // from this quad's texture coordinates to the picture's: scale, offset
uniform vec4 u_detail_at;
uniform sampler2D u_overlay;
uniform sampler2D u_points;   // rgb: the point's number + 1; a: its role + 1, or 0 for no point
uniform sampler2D u_classes;
uniform sampler2D u_marks;    // 1 where selected, 0.5 where gamma would add
uniform vec2 u_step;          // one logical screen pixel, in texture coordinates
uniform float u_ratio;        // device pixels per logical pixel
uniform float u_opacity;
uniform vec2 u_outlines;      // their brightness and opacity
uniform vec3 u_marking;       // of the classes: opacity inside, of the rim, and its whiteness
uniform vec3 u_dimming;       // of pixels without a point, of context, and of the unselected
uniform vec3 u_selection;
uniform vec3 u_hovered;
varying vec2 v_place;

bool differs(vec4 a, vec4 b) {
    return distance(a, b) > 0.001;
}

bool is_edge(sampler2D labels, vec4 own, vec2 reach) {
    return differs(own, texture2D(labels, v_place + vec2(reach.x, 0.0)))
        || differs(own, texture2D(labels, v_place + vec2(0.0, reach.y)));
}

bool is_rim(sampler2D labels, vec4 own, float width) {
    return is_edge(labels, own, width * u_step) || is_edge(labels, own, -width * u_step);
}

void main() {
    vec2 in_detail = v_place * u_detail_at.xy + u_detail_at.zw;
    vec4 detail = texture2D(u_detail, in_detail);
    vec4 picture = texture2D(u_overview, v_place * u_overview_at.xy + u_overview_at.zw);
    if (in_detail == clamp(in_detail, 0.0, 1.0)) picture = detail;
    vec4 overlay = texture2D(u_overlay, v_place);
    vec4 point = texture2D(u_points, v_place);
    vec4 mark = texture2D(u_marks, v_place);
    float role = floor(point.a * 255.0 + 0.5);
    bool is_selected = mark.r > 0.75;
    bool is_proposed = mark.r > 0.25 && !is_selected;

    vec3 color = mix(picture.rgb, overlay.rgb, overlay.a * u_opacity);
    if (u_outlines.y > 0.0 && role > 0.0) {
        // Two points share one line. Beside a gap, a point draws all of its own.
        float before = texture2D(u_points, v_place - vec2(u_step.x, 0.0)).a
            * texture2D(u_points, v_place - vec2(0.0, u_step.y)).a;
        if (before == 0.0 || is_edge(u_points, point, u_step)) {
            color = mix(color, vec3(u_outlines.x), u_outlines.y);
        }
    }
    if (u_marking.y > 0.0) {
        vec4 tint = texture2D(u_classes, v_place);
        vec4 rim = vec4(mix(tint.rgb, vec3(1.0), u_marking.z), u_marking.y);
        vec4 paint = is_rim(u_classes, tint, 1.0) ? rim : vec4(tint.rgb, u_marking.x);
        color = mix(color, paint.rgb, tint.a * paint.a);
    }
    color *= 1.0 - (role == 0.0 ? u_dimming.x : role == 3.0 ? u_dimming.y : 0.0);
    if (!is_selected && !is_proposed) color *= 1.0 - u_dimming.z;
    if (role == 2.0 || is_proposed) {
        float stripe = mod((gl_FragCoord.x + gl_FragCoord.y) / u_ratio, 6.0);
        if (stripe < 2.0) color = mix(color, vec3(1.0), is_proposed ? 0.6 : 0.25);
    }
    if (u_dimming.z > 0.0) {
        if (is_selected && is_rim(u_marks, mark, 1.3)) color = u_selection;
    }
    if (role > 0.0 && distance(point.rgb, u_hovered) < 0.001) color = mix(color, vec3(1.0), 0.6);
    gl_FragColor = vec4(color, picture.a);
}
