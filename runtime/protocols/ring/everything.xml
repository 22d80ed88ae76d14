<!-- Each element of this protocol, in each of the forms that take different attributes. -->
<plant>
  <links>
    <ring name="one" port="one" nodes="1-3"/>
    <ring name="two" nodes="1-3"><gateway port="two"/></ring>
  </links>
  <tags>
    <tag name="tank" link="one" node="1" sensor="0" min="0" max="1"/>
  </tags>
</plant>
